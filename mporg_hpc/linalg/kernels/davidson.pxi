# The lowest level of one sector, by Davidson's method with the diagonal as preconditioner.
# Energies are in units of the Hamiltonian's scale inside this file.

cdef enum:
    BASIS = 20  # vectors before a restart


cdef bint cholesky(long k, double *matrix, double shift, double *factor) noexcept nogil:
    """L D L^T of matrix - shift, with 1 / D on the diagonal. False unless it is positive."""
    cdef long i, j, l
    cdef double value
    cdef double scaled[BASIS]
    for i in range(k):
        for j in range(i + 1):
            value = matrix[i * BASIS + j] - (shift if i == j else 0)
            for l in range(j):
                value -= scaled[l] * factor[j * BASIS + l]
            if j < i:
                scaled[j] = value
                factor[i * BASIS + j] = value * factor[j * BASIS + j]
            elif value > 0:
                factor[i * BASIS + i] = 1 / value
            else:
                return False
    return True


cdef double lowest_pair(long k, double *matrix, double *y) noexcept nogil:
    """Improve y toward the lowest eigenvector of a small matrix; return its Rayleigh quotient.

    This is inverse iteration with a shift that a Cholesky factor proves to lie below the spectrum.
    """
    cdef double factor[BASIS * BASIS]
    cdef double image[BASIS]
    cdef double energy = 0, residual, first = 0, margin, value
    cdef long i, j, iteration
    for iteration in range(12):
        energy = residual = 0
        for i in range(k):
            value = 0
            for j in range(k):
                value += matrix[i * BASIS + j] * y[j]
            image[i] = value
            energy += value * y[i]
        for i in range(k):
            value = image[i] - energy * y[i]
            residual += value * value
        residual = sqrt(residual)
        if iteration == 0:
            first = residual
        if residual <= 1e-3 * first or residual < 1e-17 or iteration == 11:
            break
        margin = 0.25 * residual
        while margin < 16 and not cholesky(k, matrix, energy - margin, factor):
            margin *= 4
        for i in range(k):
            for j in range(i):
                y[i] -= factor[i * BASIS + j] * y[j]
        value = 0
        for i in range(k - 1, -1, -1):
            y[i] *= factor[i * BASIS + i]
            for j in range(i + 1, k):
                y[i] -= factor[j * BASIS + i] * y[j]
            value += y[i] * y[i]
        value = 1 / sqrt(value)
        for i in range(k):
            y[i] *= value
    return energy


cdef class Davidson:
    cdef Hamiltonian hamiltonian
    cdef Arena arena
    cdef long n, room
    cdef double unit, energy, smallest
    cdef double *diagonal
    cdef double *basis
    cdef double *images
    cdef double *work
    cdef double *matrix  # or null: it pays only where the hops are many and tiny
    cdef double *against  # `fixed` orthonormal vectors to stay orthogonal to
    cdef long fixed

    def __cinit__(self, Hamiltonian hamiltonian, long room):
        cdef long n = hamiltonian.n, i
        self.hamiltonian, self.n, self.room = hamiltonian, n, room
        self.unit = hamiltonian.scale or 1
        self.arena = Arena.__new__(Arena)
        self.diagonal = self.arena.doubles((2 * room + 2) * n + hamiltonian.largest_cell)
        self.basis = self.diagonal + n
        self.images = self.basis + (room + 1) * n
        self.work = self.images + room * n
        hamiltonian.fill_diagonal(self.diagonal)
        if hamiltonian.rank == 2 and n * n < 150 * hamiltonian.hop_count:
            self.matrix = self.arena.doubles(n * n)
            hamiltonian.fill_dense(self.unit, self.matrix)
        self.smallest = INFINITY
        for i in range(n):
            self.diagonal[i] /= self.unit
            self.smallest = min(self.smallest, self.diagonal[i])

    cdef void apply(self, double *x, double *y) noexcept:
        if self.matrix:
            product(1, self.n, self.n, 1, x, self.n, False, self.matrix, self.n, False, y, self.n)
        else:
            scale_rows(self.n, 1, self.hamiltonian.bare, 0, 1 / self.unit, x, NULL, y)
            self.hamiltonian.add_bonds(1, 1 / self.unit, x, y, self.work)

    cdef bint lies_above(self, double level) noexcept:
        """True if Cholesky's factorization of a small matrix proves that no state is lower."""
        cdef long n = self.n, i, j, l
        cdef double *rest = self.basis
        cdef double weight, inverse
        if not self.matrix or n > 2 * self.room:
            return False
        memcpy(rest, self.matrix, n * n * sizeof(double))
        for i in range(n):
            inverse = rest[i * (n + 1)] - level / self.unit
            if not inverse > 0:
                return False
            inverse = 1 / inverse
            for j in range(i + 1, n):
                weight = rest[i * n + j] * inverse
                for l in range(j, n):
                    rest[j * n + l] -= weight * rest[i * n + l]
        return True

    cdef void deflate(self, double *w) noexcept:
        cdef long n = self.n, i
        for i in range(self.fixed):
            axpy(n, -dot(n, self.against + i * n, w), self.against + i * n, w)

    cdef bint orthonormalize(self, long k) noexcept:
        """Make vector k a unit vector orthogonal to those before. False if nothing is left."""
        cdef long n = self.n, i, attempt
        cdef double *w = self.basis + k * n
        cdef double before = dot(n, w, w), after
        for attempt in range(3):
            self.deflate(w)
            for i in range(k):
                axpy(n, -dot(n, self.basis + i * n, w), self.basis + i * n, w)
            after = dot(n, w, w)
            if after > 0.01 * before:
                after = 1 / sqrt(after)
                for i in range(n):
                    w[i] *= after
                return True
            if not after > 1e-28 * before:
                break
            before = after
        return False

    cdef bint descend(self, double *x, long steps, double relative, double absolute,
                      double bar) noexcept:
        """Lower the energy of x in place. True once it has converged, or cannot go below `bar`."""
        cdef long n = self.n, k = 0, i, step
        cdef double small[BASIS * BASIS]
        cdef double y[BASIS]
        cdef double energy = INFINITY, residual, shift
        cdef double *w
        cdef bint done = False
        memcpy(self.basis, x, n * sizeof(double))
        for step in range(steps + 1):
            if not self.orthonormalize(k):
                break
            w = self.images + k * n
            self.apply(self.basis + k * n, w)
            for i in range(k + 1):
                small[k * BASIS + i] = small[i * BASIS + k] = dot(n, self.basis + i * n, w)
            y[k] = k == 0
            k += 1
            energy = lowest_pair(k, small, y)
            product(1, n, k, 1, y, k, False, self.basis, n, False, x, n)
            if step == steps:
                break
            w = self.basis + k * n
            product(1, n, k, 1, y, k, False, self.images, n, False, w, n)
            axpy(n, -energy, x, w)
            self.deflate(w)
            residual = sqrt(dot(n, w, w))
            done = residual <= max(relative * fabs(energy), absolute / self.unit)
            done = done or (step >= 2 and energy - 4 * residual > bar / self.unit)
            if done:
                break
            if k == self.room:
                memcpy(self.basis, x, n * sizeof(double))
                k = 0
                continue
            shift = min(energy, self.smallest) - 0.1 * fabs(energy) - 1e-15
            for i in range(n):
                w[i] /= self.diagonal[i] - shift
        self.energy = energy * self.unit
        return done


cdef double ground_energy(Hamiltonian hamiltonian) except? -1:
    """The lowest level of all sectors, or NaN if one of them did not converge."""
    cdef long count = len(hamiltonian.dims), cell, leg, sector, i
    cdef long at[3]
    cdef Arena arena = Arena.__new__(Arena)
    cdef double *floors = arena.doubles(count)  # the lowest product state of each sector
    cdef double *x
    cdef double best = INFINITY, level, least, reach
    cdef unsigned int noise
    cdef Davidson solver
    for sector in range(count):
        floors[sector] = INFINITY
    for cell in range(hamiltonian.cells):
        if hamiltonian.locate(cell, at):
            level = 0
            for leg in range(hamiltonian.rank):  # levels ascend within a sector
                level += hamiltonian.energies[leg][hamiltonian.axes[leg].starts[at[leg]]]
            floors[hamiltonian.sector_of[cell]] = min(floors[hamiltonian.sector_of[cell]], level)
    while True:
        sector = 0
        for i in range(count):
            if floors[i] < floors[sector]:
                sector = i
        if not floors[sector] - hamiltonian.coupling < best:
            return best
        if hamiltonian.coupling == 0:
            return floors[sector]
        floors[sector] = INFINITY
        hamiltonian.prepare(sector)
        solver = Davidson(hamiltonian, BASIS)
        if solver.lies_above(best):
            continue
        # Start on the low product states, with uneven weights: a single one may be orthogonal to
        # the ground state, by a symmetry that the sectors do not resolve.
        x, noise = arena.doubles(solver.n), 1
        reach = 0.05 * hamiltonian.coupling / solver.unit + 1e-30
        for i in range(solver.n):
            noise = noise * 1664525u + 1013904223u
            level = reach / (solver.diagonal[i] - solver.smallest + reach)
            x[i] = level * level * (0.5 + (noise >> 8) / 16777216.0)
        if not solver.descend(x, 4 * BASIS, 1e-5, 1e-15 * hamiltonian.scale, best):
            return NAN
        best = min(best, solver.energy)

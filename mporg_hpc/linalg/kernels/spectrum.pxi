# The lowest levels of a pair. Each sector is made tridiagonal once; eigenvalues are then bisected
# as they are needed, and only the kept states get eigenvectors.

cdef extern from "tridiagonal.h" nogil:
    enum: LANES
    void sturm_levels(long n, double *diagonal, double *squares, long first, double *values)
    void small_tridiagonal(long n, double *matrix, double *diagonal, double *off, double *tau,
                           double *work)

cdef enum:
    SMALL_SECTOR = 48  # states, up to which the calls of LAPACK cost more than their arithmetic


cdef struct Tridiagonal:
    int n
    long known  # eigenvalues found so far
    double *reflectors
    double *diagonal
    double *off
    double *squares
    double *tau
    double *values


cdef int reserve(Tridiagonal *form, long n, Arena arena) except -1:
    """Make room for a matrix, which goes into `reflectors`. Its norm must be one at most."""
    form.n, form.known = n, 0
    if n:
        form.reflectors = arena.doubles(n * n + 5 * n + LANES)
        form.diagonal = form.reflectors + n * n
        form.off, form.squares = form.diagonal + n, form.diagonal + 2 * n
        form.tau, form.values = form.diagonal + 3 * n, form.diagonal + 4 * n
    return 0


cdef void reduce(Tridiagonal *form, double *work, int room) noexcept:
    cdef int n = form.n, info, i
    if n <= SMALL_SECTOR:
        small_tridiagonal(n, form.reflectors, form.diagonal, form.off, form.tau, work)
    else:
        dsytrd(b"L", &n, form.reflectors, &n, form.diagonal, form.off, form.tau, work, &room, &info)
    for i in range(n - 1):
        form.squares[i] = max(form.off[i] * form.off[i], 1e-36)


cdef inline double eigenvalue(Tridiagonal *form, long index) noexcept:
    if index >= form.n:
        return INFINITY
    while index >= form.known:
        sturm_levels(form.n, form.diagonal, form.squares, form.known, &form.values[form.known])
        form.known += LANES
    return form.values[index]


cdef bint eigenvectors(Tridiagonal *form, int k, double *found, double *work,
                       Arena arena) except -1:
    """The lowest k, one in each row. False if inverse iteration fell short on a cluster."""
    cdef long n = form.n, i, j
    cdef double *reflector
    cdef double *vector
    if not (twisted(form, k, found, work) or inverse_iteration(form, k, found, arena)):
        return False
    for i in range(n - 2, -1, -1):
        reflector = form.reflectors + i * n + i + 1
        reflector[0] = 1
        for j in range(k):
            vector = found + j * n + i + 1
            axpy(n - i - 1, -form.tau[i] * dot(n - i - 1, reflector, vector), reflector, vector)
    return True


cdef class Spectrum:
    cdef Hamiltonian hamiltonian
    cdef Arena arena
    cdef Tridiagonal *forms
    cdef long count
    cdef double unit

    def __init__(self, Hamiltonian hamiltonian):
        cdef long sector
        cdef int room = 32 * max(hamiltonian.dims)
        cdef Tridiagonal *form
        self.hamiltonian, self.count = hamiltonian, len(hamiltonian.dims)
        self.unit = hamiltonian.scale or 1
        self.arena = Arena.__new__(Arena)
        self.forms = <Tridiagonal *> self.arena.take(self.count * sizeof(Tridiagonal))
        cdef double *work = self.arena.doubles(room)
        for sector in range(self.count):
            form = &self.forms[sector]
            reserve(form, hamiltonian.dims[sector], self.arena)
            if form.n:
                hamiltonian.prepare(sector)
                hamiltonian.fill_dense(self.unit, form.reflectors)
                reduce(form, work, room)

    def lowest(self, long count):
        cdef long *taken = self.arena.longs(self.count)
        cdef long sector, best
        cdef double level, least
        cdef list levels = [], sectors = []
        memset(taken, 0, self.count * sizeof(long))
        while len(levels) < count:
            least, best = INFINITY, -1
            for sector in range(self.count):
                level = eigenvalue(&self.forms[sector], taken[sector])
                if level < least:
                    least, best = level, sector
            if best < 0:
                break
            levels.append(least * self.hamiltonian.scale)
            sectors.append(best)
            taken[best] += 1
        return levels, sectors

    def of_sector(self, long sector, long count):
        cdef Tridiagonal *form = &self.forms[sector]
        return [eigenvalue(form, i) * self.hamiltonian.scale for i in range(min(count, form.n))]

    def vectors(self, tuple sizes):
        """The isometry, or None if inverse iteration fell short on a cluster of levels."""
        cdef long total = sum(sizes), column = 0, sector, i, j
        cdef long height = self.hamiltonian.axes[0].size * self.hamiltonian.axes[1].size
        isometry = zeros((height, total))
        cdef double *out = doubles(isometry, height * total)
        cdef Arena arena = Arena.__new__(Arena)
        cdef Tridiagonal *form
        cdef long largest = max(self.hamiltonian.dims)
        cdef double *found = arena.doubles(largest * (max(sizes) + 2))
        cdef double *work = found + largest * <long> max(sizes)
        cdef long *rows = arena.longs(largest)
        cdef int n, k
        for sector in range(self.count):
            form = &self.forms[sector]
            n, k = form.n, sizes[sector]
            if k == 0:
                continue
            if eigenvalue(form, k - 1) == INFINITY:
                raise ValueError(f"sector {sector} has fewer than {k} states")
            if not eigenvectors(form, k, found, work, arena):
                return None
            self.hamiltonian.fill_rows(sector, rows)
            for i in range(n):
                for j in range(k):
                    out[rows[i] * total + column + j] = found[j * n + i]
            column += k
        return isometry


cdef inline double pivot(double value) noexcept:
    return value if fabs(value) > 1e-100 else 1e-100


cdef bint twisted(Tridiagonal *form, int k, double *found, double *work) noexcept:
    """The lowest k eigenvectors, each from one factorization. False for a tight cluster of levels.

    The matrix less a level is eliminated from both ends, toward the vector's largest entry.
    """
    cdef long n = form.n, i, j, twist
    cdef double *down = work
    cdef double *up = work + n
    cdef double *v
    cdef double level, size, least
    for j in range(k):
        v, level = found + j * n, form.values[j]
        down[0], up[n - 1] = pivot(form.diagonal[0] - level), pivot(form.diagonal[n - 1] - level)
        for i in range(1, n):
            down[i] = pivot(form.diagonal[i] - level - form.squares[i - 1] / down[i - 1])
            up[n - 1 - i] = pivot(
                form.diagonal[n - 1 - i] - level - form.squares[n - 1 - i] / up[n - i])
        least, twist = INFINITY, 0
        for i in range(n):
            size = fabs(down[i] + up[i] - (form.diagonal[i] - level))
            if size < least:
                least, twist = size, i
        v[twist] = 1
        for i in range(twist - 1, -1, -1):
            v[i] = -form.off[i] / down[i] * v[i + 1]
        for i in range(twist + 1, n):
            v[i] = -form.off[i - 1] / up[i] * v[i - 1]
        least = dot(n, v, v) / 2
        for i in range(j):
            axpy(n, -dot(n, v, found + i * n), found + i * n, v)
        size = dot(n, v, v)
        if not least < size < INFINITY:
            return False
        size = 1 / sqrt(size)
        for i in range(n):
            v[i] *= size
    return accurate(form, k, found, 1e-15)


cdef bint inverse_iteration(Tridiagonal *form, int k, double *found, Arena arena) except -1:
    """The lowest k eigenvectors, by LAPACK. False unless they pass a check."""
    cdef int n = form.n, info, i
    cdef int *integers = <int *> arena.take(4 * n * sizeof(int))
    for i in range(k):
        integers[i] = 1  # the matrix is passed as one block
    integers[n] = n
    dstein(&n, form.diagonal, form.off, &k, form.values, integers, integers + n, found, &n,
           arena.doubles(5 * n), integers + 2 * n, integers + 3 * n, &info)
    return info == 0 and accurate(form, k, found, 2e-14)


cdef bint accurate(Tridiagonal *form, int k, double *found, double tolerance) noexcept:
    """Whether the vectors are orthogonal, and their residuals within the tolerance."""
    cdef int n = form.n, i, j
    cdef double *v
    cdef double error
    for j in range(k):
        v = found + <long> j * n
        for i in range(n):
            error = (form.diagonal[i] - form.values[j]) * v[i]
            if i:
                error += form.off[i - 1] * v[i - 1]
            if i + 1 < n:
                error += form.off[i] * v[i + 1]
            if not fabs(error) < tolerance:
                return False
        for i in range(j):
            if not fabs(dot(n, v, found + <long> i * n)) < 1e-13:
                return False
    return True

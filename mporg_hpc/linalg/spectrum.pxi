# The lowest levels of a pair. Each sector is made tridiagonal once; eigenvalues are then bisected
# as they are needed, and only the kept states get eigenvectors.

cdef struct Tridiagonal:
    int n
    long known  # eigenvalues found so far
    double *reflectors
    double *diagonal
    double *off
    double *squares
    double *tau
    double *values


cdef class Spectrum:
    cdef Hamiltonian hamiltonian
    cdef Arena arena
    cdef Tridiagonal *forms
    cdef long count
    cdef double unit

    def __init__(self, Hamiltonian hamiltonian):
        cdef long sector, i
        cdef int n, info, room = 32 * max(hamiltonian.dims)
        cdef Tridiagonal *form
        self.hamiltonian, self.count = hamiltonian, len(hamiltonian.dims)
        self.unit = hamiltonian.scale or 1
        self.arena = Arena.__new__(Arena)
        self.forms = <Tridiagonal *> self.arena.take(self.count * sizeof(Tridiagonal))
        cdef double *work = self.arena.doubles(room)
        for sector in range(self.count):
            form = &self.forms[sector]
            form.n = n = hamiltonian.dims[sector]
            form.known = 0
            if n == 0:
                continue
            form.reflectors = self.arena.doubles(<long> n * n + 5 * n + BATCH)
            form.diagonal = form.reflectors + <long> n * n
            form.off, form.squares = form.diagonal + n, form.diagonal + 2 * n
            form.tau, form.values = form.diagonal + 3 * n, form.diagonal + 4 * n
            hamiltonian.prepare(sector)
            hamiltonian.fill_dense(self.unit, form.reflectors)
            dsytrd(b"L", &n, form.reflectors, &n, form.diagonal, form.off, form.tau, work, &room,
                   &info)
            for i in range(n - 1):
                form.squares[i] = max(form.off[i] * form.off[i], 1e-290)

    cdef inline double value(self, long sector, long index) noexcept:
        cdef Tridiagonal *form = &self.forms[sector]
        if index >= form.n:
            return INFINITY
        while index >= form.known:
            bisect(form.n, form.diagonal, form.squares, form.known, form.values + form.known)
            form.known += BATCH
        return form.values[index]

    def lowest(self, long count):
        cdef long *taken = self.arena.longs(self.count)
        cdef long sector, best
        cdef double level, least
        cdef list levels = [], sectors = []
        memset(taken, 0, self.count * sizeof(long))
        while len(levels) < count:
            least, best = INFINITY, -1
            for sector in range(self.count):
                level = self.value(sector, taken[sector])
                if level < least:
                    least, best = level, sector
            if best < 0:
                break
            levels.append(least * self.hamiltonian.scale)
            sectors.append(best)
            taken[best] += 1
        return levels, sectors

    def vectors(self, tuple sizes):
        """The isometry, or None if inverse iteration fell short on a cluster of levels."""
        cdef long total = sum(sizes), column = 0, sector, i, j
        cdef long height = self.hamiltonian.axes[0].size * self.hamiltonian.axes[1].size
        isometry = zeros((height, total))
        cdef double *out = doubles(isometry, height * total)
        cdef Arena arena = Arena.__new__(Arena)
        cdef Tridiagonal *form
        cdef double *found
        cdef double *reflector
        cdef double *vector
        cdef long *rows
        cdef int n, k
        for sector in range(self.count):
            form = &self.forms[sector]
            n, k = form.n, sizes[sector]
            if k == 0:
                continue
            if self.value(sector, k - 1) == INFINITY:
                raise ValueError(f"sector {sector} has fewer than {k} states")
            found = arena.doubles(<long> n * k)
            if not inverse_iteration(form, k, found, arena):
                return None
            for i in range(n - 2, -1, -1):
                reflector = form.reflectors + i * n + i + 1
                reflector[0] = 1
                for j in range(k):
                    vector = found + j * n + i + 1
                    axpy(n - i - 1, -form.tau[i] * dot(n - i - 1, reflector, vector), reflector,
                         vector)
            rows = arena.longs(n)
            self.hamiltonian.fill_rows(sector, rows)
            for i in range(n):
                for j in range(k):
                    out[rows[i] * total + column + j] = found[j * n + i]
            column += k
        return isometry


cdef bint inverse_iteration(Tridiagonal *form, int k, double *found, Arena arena) except -1:
    """The lowest k eigenvectors of a tridiagonal matrix. False unless they pass a check."""
    cdef int n = form.n, info, i, j
    cdef int *integers = <int *> arena.take(4 * n * sizeof(int))
    cdef double *v
    cdef double error
    for i in range(k):
        integers[i] = 1  # the matrix is passed as one block
    integers[n] = n
    dstein(&n, form.diagonal, form.off, &k, form.values, integers, integers + n, found, &n,
           arena.doubles(5 * n), integers + 2 * n, integers + 3 * n, &info)
    if info:
        return False
    for j in range(k):
        v = found + <long> j * n
        for i in range(n):
            error = (form.diagonal[i] - form.values[j]) * v[i]
            if i:
                error += form.off[i - 1] * v[i - 1]
            if i + 1 < n:
                error += form.off[i] * v[i + 1]
            if not fabs(error) < 2e-14:
                return False
        for i in range(j):
            if not fabs(dot(n, v, found + <long> i * n)) < 1e-13:
                return False
    return True

# New bases for a pair, from a state of the whole chain. bases.py says what they are.

cdef struct Basis:
    int n, k
    long *rows
    double *vectors  # k of them, one after another
    double *weights


cdef int diagonalize(int k, double *matrix, double *values, Arena arena) except -1:
    """Replace a symmetric matrix by its eigenvectors, one in each row."""
    cdef int info, room = 34 * k
    dsyev(b"V", b"L", &k, matrix, &k, values, arena.doubles(room), &room, &info)
    if info:
        raise np.linalg.LinAlgError(f"no convergence for a matrix of size {k}")
    return 0


cdef void transpose(long m, long n, double *matrix, double *out) noexcept:
    cdef long i, j
    for i in range(m):
        for j in range(n):
            out[j * m + i] = matrix[i * n + j]


cdef bint gather(Basis *basis, double *matrix, long width, long start, long count) noexcept:
    """Append the sector's rows of `count` columns. False if they are all zero."""
    cdef long i, j
    cdef double *out = basis.vectors + <long> basis.k * basis.n
    cdef bint present = False
    for i in range(basis.n):
        for j in range(count):
            out[j * basis.n + i] = matrix[basis.rows[i] * width + start + j]
            present |= out[j * basis.n + i] != 0
    basis.k += count
    return present


cdef Basis *state_by_sector(Hamiltonian pair, double *state, long width, list columns, long spare,
                            Arena arena) except NULL:
    cdef Basis *bases = <Basis *> arena.take(len(pair.dims) * sizeof(Basis))
    cdef Basis *basis
    cdef long sector, start, stop
    for sector in range(len(pair.dims)):
        basis = &bases[sector]
        start, stop = columns[sector]
        basis.n, basis.k = pair.dims[sector], 0
        basis.rows = arena.longs(basis.n)
        basis.vectors = arena.doubles(basis.n * (stop - start + spare))
        pair.fill_rows(sector, basis.rows)
        if basis.n:
            gather(basis, state, width, start, stop - start)
    return bases


cdef tuple finish(Hamiltonian pair, Basis *bases, double *state, long width, double discarded,
                  Arena arena):
    """Make the bases orthonormal, and the Hamiltonian diagonal in them."""
    cdef long count = len(pair.dims), total = 0, column = 0, sector, i
    cdef long height = pair.axes[0].size * pair.axes[1].size
    cdef int n, k, room, info
    for sector in range(count):
        bases[sector].k = min(bases[sector].k, bases[sector].n)
        total += bases[sector].k
    levels, isometry, reduced = empty(total), zeros((height, total)), empty((total, width))
    cdef double *values = doubles(levels, total)
    cdef double *out = doubles(isometry, height * total)
    cdef double *vectors
    cdef double *columns
    cdef double *image
    cdef double *small
    for sector in range(count):
        n, k, vectors = bases[sector].n, bases[sector].k, bases[sector].vectors
        if k == 0:
            continue
        pair.prepare(sector)
        room = 34 * k
        columns = arena.doubles(2 * <long> n * k + 2 * k * k + room + pair.largest_cell * k)
        image = columns + <long> n * k
        small = image + <long> n * k
        dgeqrf(&n, &k, vectors, &n, small, small + k, &room, &info)
        dorgqr(&n, &k, &k, vectors, &n, small, small + k, &room, &info)
        transpose(k, n, vectors, columns)
        scale_rows(n, k, pair.bare, 0, 1, columns, NULL, image)
        pair.add_bonds(k, 1, columns, image, small)
        product(k, k, n, 1, vectors, n, False, image, k, False, small, k)
        diagonalize(k, small, values + column, arena)
        transpose(k, k, small, small + k * k)
        product(n, k, k, 1, columns, k, False, small + k * k, k, False, image, k)
        for i in range(n):
            memcpy(out + bases[sector].rows[i] * total + column, image + i * k, k * sizeof(double))
        column += k
    product(total, width, height, 1, out, total, True, state, width, False,
            doubles(reduced, total * width), width)
    return tuple([bases[i].k for i in range(count)]), levels, isometry, reduced, discarded


cdef void add_bond_images(Hamiltonian pair, long side, stack, double *state, long width,
                          double *random, long count, double *out, Arena arena) except *:
    cdef long a = pair.axes[0].size, b = pair.axes[1].size, n = b if side else a
    cdef long channels = len(stack), i
    if channels == 0:
        return
    cdef double *mixture = arena.doubles(n * n + a * b * count)
    cdef double *mixed = mixture + n * n
    cdef double largest = 0
    product(1, n * n, channels, 1, random + width * count, channels, False,
            doubles(stack, channels * n * n), n * n, False, mixture, n * n)
    for i in range(n * n):
        largest = max(largest, fabs(mixture[i]))
    product(a * b, count, width, 1, state, width, False, random, count, False, mixed, count)
    act_on_axis(a if side else 1, n, n, count if side else b * count, 1 / (largest or 1), mixture,
                n, mixed, True, out)


def widened(Hamiltonian pair, state, list columns, list more, tuple edges, random):
    cdef Arena arena = Arena.__new__(Arena)
    cdef long height = pair.axes[0].size * pair.axes[1].size, width = state.shape[1]
    cdef long count = max(more), side, sector, extra
    cdef double *data = doubles(state, height * width)
    cdef Basis *bases = state_by_sector(pair, data, width, columns, count, arena)
    cdef double *leads = arena.doubles(height * count)
    cdef long length = width * count + max(len(edges[0]), len(edges[1]))
    cdef double *numbers = doubles(random, 2 * length)
    if count:
        memset(leads, 0, height * count * sizeof(double))
        for side in range(2):
            add_bond_images(pair, side, edges[side], data, width, numbers + side * length, count,
                            leads, arena)
        for sector in range(len(pair.dims)):
            extra = more[sector]
            if not gather(&bases[sector], leads, count, 0, extra):
                bases[sector].k -= extra
    return finish(pair, bases, data, width, 0, arena)


def narrowed(Hamiltonian pair, state, list columns, long states):
    cdef Arena arena = Arena.__new__(Arena)
    cdef long width = state.shape[1], count = len(pair.dims), sector, best, i, n, k
    cdef double *data = doubles(state, pair.axes[0].size * pair.axes[1].size * width)
    cdef Basis *bases = state_by_sector(pair, data, width, columns, 0, arena)
    cdef long *kept = arena.longs(count)
    cdef double *turned
    cdef double *gram
    cdef double discarded = 0
    for sector in range(count):
        n, k, kept[sector] = bases[sector].n, bases[sector].k, 0
        if k == 0:
            continue
        turned, gram = arena.doubles(n * k), arena.doubles(k * k + k)
        bases[sector].weights = gram + k * k  # negated, so that the largest comes first
        transpose(k, n, bases[sector].vectors, turned)
        product(k, k, n, -1, bases[sector].vectors, n, False, turned, k, False, gram, k)
        diagonalize(k, gram, bases[sector].weights, arena)
        product(k, n, k, 1, gram, k, False, bases[sector].vectors, n, False, turned, n)
        bases[sector].vectors, bases[sector].k = turned, min(n, k)
    for i in range(states):
        best = -1
        for sector in range(count):
            if kept[sector] < bases[sector].k and (
                best < 0 or bases[sector].weights[kept[sector]] < bases[best].weights[kept[best]]
            ):
                best = sector
        if best < 0:
            break
        kept[best] += 1
    for sector in range(count):
        for i in range(kept[sector], bases[sector].k):
            discarded += max(0, -bases[sector].weights[i])
        bases[sector].k = kept[sector]
    return finish(pair, bases, data, width, discarded, arena)

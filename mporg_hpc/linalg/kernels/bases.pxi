# A new basis for a pair, from a state of the whole chain. bases.py says what it is.
#
# Only the span of the leading Schmidt vectors matters. A pivoted Cholesky factor of the density
# matrix and one power step give it closely, ten times faster than an eigensolver. The weight of each
# vector in the state is then measured, so what is dropped is known.

cdef struct Span:
    int n, k  # the sector's size, and the vectors so far
    long start, width  # its columns of the state
    long spare
    long *rows
    double *part  # (n, width): its part of the state
    double *vectors  # orthonormal, one in each row
    double *weights


cdef int diagonalize(int k, double *matrix, double *values, Arena arena) except -1:
    """Replace a symmetric matrix by its eigenvectors, one in each row."""
    cdef int info = 1, room = 34 * k + 2 * k * k + 1, integers = 5 * k + 3
    cdef double *work = arena.doubles(room + k * k + integers)
    cdef double *copy = work + room
    if k > 25:
        memcpy(copy, matrix, k * k * sizeof(double))
        dsyevd(b"V", b"L", &k, matrix, &k, values, work, &room, <int *> (copy + k * k), &integers,
               &info)
        if info:
            memcpy(matrix, copy, k * k * sizeof(double))
    if info:
        dsyev(b"V", b"L", &k, matrix, &k, values, work, &room, &info)
    if info:
        raise np.linalg.LinAlgError(f"no convergence for a matrix of size {k}")
    return 0


cdef void transpose(long m, long n, double *matrix, double *out) noexcept:
    cdef long i, j
    for i in range(m):
        for j in range(n):
            out[j * m + i] = matrix[i * n + j]


cdef bint append_unit(long n, long k, double *vectors) noexcept:
    """Make row k a unit vector orthogonal to those before. False if nothing is left of it."""
    cdef double *w = vectors + k * n
    cdef double first = dot(n, w, w), before = first, after
    cdef long attempt, i
    for attempt in range(4):
        for i in range(k):
            axpy(n, -dot(n, vectors + i * n, w), vectors + i * n, w)
        after = dot(n, w, w)
        if not after > 1e-26 * first:
            break
        if after > 0.1 * before:
            after = 1 / sqrt(after)
            for i in range(n):
                w[i] *= after
            return True
        before = after
    return False


cdef long pivoted_cholesky(long w, double *gram, double rest, long most, double *factor,
                           double *left) noexcept:
    """Rows of `factor`, until the trace of gram - factor^T factor is `rest`. Returns their number.

    `left` gets the diagonal of that difference.
    """
    cdef long k, i, pivot
    cdef double trace, unit, rounding = 0
    cdef double *row
    for i in range(w):
        left[i] = gram[i * (w + 1)]
        rounding = max(rounding, 1e-16 * left[i])
    for k in range(most):
        trace, pivot = 0, 0
        for i in range(w):
            trace += left[i]
            if left[i] > left[pivot]:
                pivot = i
        if trace <= rest or left[pivot] <= rounding:
            return k
        row = factor + k * w
        memcpy(row, gram + pivot * w, w * sizeof(double))
        product(1, w, k, -1, factor + pivot, w, True, factor, w, True, row, w)
        unit = 1 / sqrt(left[pivot])
        for i in range(w):
            row[i] *= unit
            left[i] -= row[i] * row[i]
        left[pivot] = 0
    return most


cdef double find_vectors(Span *span, double rest, Arena arena) except -1:
    """Fill in the vectors of a sector and their weights. Returns the weight that they miss."""
    cdef long n = span.n, w = span.width, count, i
    cdef double *gram = arena.doubles(2 * w * w + n * w + w)
    cdef double *factor = gram + w * w
    cdef double *turned = factor + w * w
    cdef double *left = turned + n * w
    cdef double missed = 0
    product(w, w, n, 1, span.part, w, True, span.part, w, False, gram, w)
    count = pivoted_cholesky(w, gram, rest, min(n, w), factor, left)
    for i in range(w):
        missed += left[i]
    if count:
        transpose(n, w, span.part, turned)
        span.vectors = arena.doubles(count * (n + 1))
        span.weights = span.vectors + count * n
        product(count, n, w, 1, factor, w, False, turned, n, False, span.vectors, n)
        while span.k < count and append_unit(n, span.k, span.vectors):
            span.k += 1
        product(span.k, w, n, 1, span.vectors, n, False, span.part, w, False, factor, w)
        for i in range(span.k):
            span.weights[i] = dot(w, factor + i * w, factor + i * w)
    return max(missed, 0)


cdef double drop_faint(Span *spans, long sectors, double cutoff, long least,
                       long most) noexcept:
    """Keep the heaviest vectors. Returns the weight dropped."""
    cdef long count = 0, sector, i, at = 0
    cdef double dropped = 0
    cdef Span *span
    cdef Span *lightest
    for sector in range(sectors):
        count += spans[sector].k
    while count > least:
        lightest = NULL
        for sector in range(sectors):
            span = &spans[sector]
            for i in range(span.k):
                if lightest == NULL or span.weights[i] < lightest.weights[at]:
                    lightest, at = span, i
        if count <= most and lightest.weights[at] > cutoff:
            break
        dropped += lightest.weights[at]
        count -= 1
        lightest.k -= 1
        lightest.weights[at] = lightest.weights[lightest.k]
        memmove(lightest.vectors + at * lightest.n, lightest.vectors + lightest.k * lightest.n,
                lightest.n * sizeof(double))
    return dropped


cdef Span *state_by_sector(Hamiltonian pair, double *state, long width, list columns,
                           Arena arena) except NULL:
    cdef Span *spans = <Span *> arena.take(len(pair.dims) * sizeof(Span))
    cdef Span *span
    cdef long sector, stop, i, w
    for sector in range(len(pair.dims)):
        span = &spans[sector]
        span.start, stop = columns[sector]
        span.n, span.k = pair.dims[sector], 0
        span.width = w = stop - span.start
        span.rows = arena.longs(span.n)
        span.part = arena.doubles(span.n * w)
        pair.fill_rows(sector, span.rows)
        for i in range(span.n):
            memcpy(span.part + i * w, state + span.rows[i] * width + span.start, w * sizeof(double))
    return spans


cdef double *bond_leads(Hamiltonian pair, Span *spans, long width, tuple edges, double *random,
                        long count, Arena arena) except NULL:
    cdef long a = pair.axes[0].size, b = pair.axes[1].size, side, n, c, i, j, sector, rest
    cdef double *leads = arena.doubles(3 * a * b * count)
    cdef double *mixed = leads + a * b * count
    cdef double *packed = mixed + a * b * count
    cdef double *matrix
    cdef double largest
    cdef Axis *axis
    cdef Span *span
    memset(leads, 0, 2 * a * b * count * sizeof(double))
    for side in range(2 if count else 0):
        axis = &pair.axes[side]
        n, rest = axis.size, count if side else b * count
        for c in range(len(edges[side])):
            matrix = doubles(edges[side], len(edges[side]) * n * n) + c * n * n
            largest = 0
            for i in range(n * n):
                largest = max(largest, fabs(matrix[i]))
            for sector in range(len(pair.dims)):
                span = &spans[sector]
                if span.n and span.width:
                    product(span.n, count, span.width, 1, span.part, span.width, False,
                            random + span.start * count, count, False, packed, count)
                    for i in range(span.n):
                        memcpy(mixed + span.rows[i] * count, packed + i * count,
                               count * sizeof(double))
            random += width * count
            for i in range(axis.count):
                for j in range(axis.count):
                    if not occupied(matrix, axis, i, j):
                        continue
                    for sector in range(a if side else 1):
                        product(axis.sizes[i], rest, axis.sizes[j], 1 / largest,
                                corner(matrix, axis, i, j), n, False,
                                mixed + (sector * n + axis.starts[j]) * rest, rest, True,
                                leads + (sector * n + axis.starts[i]) * rest, rest)
    return leads


cdef int add_spares(Span *span, double *leads, long count, Arena arena) except -1:
    cdef long n = span.n, i, j
    cdef double *vectors = arena.doubles(n * (span.k + span.spare))
    if span.k:
        memcpy(vectors, span.vectors, span.k * n * sizeof(double))
    span.vectors = vectors
    for j in range(span.spare):
        for i in range(n):
            vectors[span.k * n + i] = leads[span.rows[i] * count + j]
        if not append_unit(n, span.k, vectors):
            break
        span.k += 1
    return 0


def schmidt_basis(Hamiltonian pair, state, list columns, double cutoff, long most, tuple growth,
                  long targets, tuple edges, random):
    cdef Arena arena = Arena.__new__(Arena)
    cdef long height = pair.axes[0].size * pair.axes[1].size, width = state.shape[1]
    cdef long sectors = len(pair.dims), kept = 0, count = 0, total = 0, sector, i
    cdef double slow = growth[0], fast = growth[1], missed = 0, dropped
    cdef Span *spans = state_by_sector(pair, doubles(state, height * width), width, columns, arena)
    cdef Span *span
    for sector in range(sectors):
        if spans[sector].n and spans[sector].width:
            missed += find_vectors(&spans[sector], 0.2 * cutoff, arena)
    dropped = drop_faint(spans, sectors, cutoff, 1, most)
    for sector in range(sectors):
        span = &spans[sector]
        span.spare = <long> (span.k * (fast if span.k * targets >= span.width else slow))
        span.spare = min(span.spare + (fast > 0), span.n - span.k)
        kept, count = kept + span.k, max(count, span.spare)

    if len(random) < (len(edges[0]) + len(edges[1])) * width * count:
        raise ValueError("too few random numbers")
    cdef double *leads = bond_leads(pair, spans, width, edges, doubles(random, len(random)), count,
                                    arena)
    for sector in range(sectors):
        add_spares(&spans[sector], leads, count, arena)
        total += spans[sector].k

    levels, isometry, reduced = empty(total), zeros((height, total)), zeros((total, width))
    cdef double *values = doubles(levels, total)
    cdef double *out = doubles(isometry, height * total)
    cdef double *rest = doubles(reduced, total * width)
    cdef double *vectors
    cdef double *basis
    cdef double *image
    cdef double *small
    cdef long n, k, column = 0
    for sector in range(sectors):
        span = &spans[sector]
        n, k, vectors = span.n, span.k, span.vectors
        if k == 0:
            continue
        pair.prepare(sector)
        basis = arena.doubles(2 * n * k + 2 * k * k + pair.largest_cell * k)
        image = basis + n * k
        small = image + n * k
        transpose(k, n, vectors, basis)
        scale_rows(n, k, pair.bare, 0, 1, basis, NULL, image)
        pair.add_bonds(k, 1, basis, image, small)
        product(k, k, n, 1, vectors, n, False, image, k, False, small, k)
        diagonalize(k, small, values + column, arena)
        transpose(k, k, small, small + k * k)
        product(n, k, k, 1, basis, k, False, small + k * k, k, False, image, k)
        for i in range(n):
            memcpy(out + span.rows[i] * total + column, image + i * k, k * sizeof(double))
        if span.width:
            product(k, span.width, n, 1, image, k, True, span.part, span.width, False,
                    rest + column * width + span.start, width)
        column += k
    sizes = tuple([spans[i].k for i in range(sectors)])
    return sizes, levels, isometry, reduced, kept, dropped + missed


def split(matrix, sectors, long count, double cutoff, long most, long few, double faint):
    cdef Arena arena = Arena.__new__(Arena)
    cdef long height = matrix.shape[0], width = matrix.shape[1], total = 0, sector, i, j, n, w
    cdef double *data = doubles(matrix, height * width)
    cdef long *of_row = <long *> address(sectors, b"l", height)
    cdef Span *spans = <Span *> arena.take(count * sizeof(Span))
    cdef long **columns = <long **> arena.take(count * sizeof(long *))
    cdef char *used = <char *> arena.take(width)
    cdef Span *span
    cdef double *row
    for sector in range(count):
        span = &spans[sector]
        span.rows, columns[sector] = arena.longs(height), arena.longs(width + 1)
        memset(used, 0, width)
        n = w = 0
        for i in range(height):
            if of_row[i] == sector:
                span.rows[n], row = i, data + i * width
                n += 1
                for j in range(width):
                    used[j] |= row[j] != 0
        for j in range(width):
            columns[sector][w] = j
            w += used[j]
        span.n, span.width, span.k, span.part = n, w, 0, arena.doubles(n * w)
        for i in range(n):
            for j in range(w):
                span.part[i * w + j] = data[span.rows[i] * width + columns[sector][j]]
        if w:
            find_vectors(span, 0.2 * cutoff, arena)
    drop_faint(spans, count, cutoff, 1, most)
    drop_faint(spans, count, faint, few, most)
    for sector in range(count):
        total += spans[sector].k
    isometry, rest = zeros((height, total)), zeros((total, width))
    cdef double *left = doubles(isometry, height * total)
    cdef double *right = doubles(rest, total * width)
    for sector in range(count):
        span = &spans[sector]
        n, w = span.n, span.width
        row = arena.doubles(span.k * w)
        if span.k:
            product(span.k, w, n, 1, span.vectors, n, False, span.part, w, False, row, w)
        for i in range(span.k):
            for j in range(n):
                left[span.rows[j] * total + i] = span.vectors[i * n + j]
            for j in range(w):
                right[i * width + columns[sector][j]] = row[i * w + j]
        left, right = left + span.k, right + span.k * width
    return tuple([spans[i].k for i in range(count)]), isometry, rest

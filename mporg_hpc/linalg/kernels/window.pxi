# The low levels of a large sector, by block Davidson. solvers/window.py drives it.

cdef double WINDOW_TOLERANCE = 1e-14  # of a residual, over the Hamiltonian's scale


cdef object core_matrix(Hamiltonian pair, long sector, states):
    """The matrix of a pair among some `states` of a sector."""
    cdef long m = len(states), width = pair.axes[1].size, height = pair.axes[0].size, c, i, j
    cdef long *chosen = <long *> address(states, b"l", m)
    cdef Arena arena = Arena.__new__(Arena)
    cdef long *rows = arena.longs(pair.dims[sector] + 2 * m)
    cdef long *first = rows + <long> pair.dims[sector]
    cdef long *second = first + m
    cdef double *a
    cdef double *b
    matrix = zeros((m, m))
    cdef double *out = doubles(matrix, m * m)
    pair.fill_rows(sector, rows)
    for i in range(m):
        first[i], second[i] = rows[chosen[i]] // width, rows[chosen[i]] % width
        out[i * (m + 1)] = pair.energies[0][first[i]] + pair.energies[1][second[i]]
    for c in range(pair.channels):
        for i in range(m):
            a = pair.factors[2 * c].matrix + first[i] * height
            b = pair.factors[2 * c + 1].matrix + second[i] * width
            for j in range(m):
                out[i * m + j] += a[first[j]] * b[second[j]]
    return matrix


cdef tuple converge(Hamiltonian pair, block, tuple core, double bar, long least_count,
                    long steps):
    """Improve the rows of `block` in place. Returns their levels, and whether they are final.

    They are once those up to `bar` have converged, and the first `least_count`, and the others are
    known to lie above it.
    `core` has some states of the sector, and as many rough levels with their vectors (rows). Those
    lie on these states alone, or on the whole sector.
    """
    cdef long n = pair.n, m = len(block), size = len(core[0]), room = min(n, 3 * m + 6)
    cdef long *states = <long *> address(core[0], b"l", size)
    cdef double *core_levels = doubles(core[1], size)
    cdef long width = core[2].shape[1]
    cdef double *core_vectors = doubles(core[2], size * width)
    cdef double *x = doubles(block, m * n)
    levels = empty(m)
    cdef double *found = doubles(levels, m)
    cdef Arena arena = Arena.__new__(Arena)
    cdef double *basis = arena.doubles((room + m) * n)
    cdef double *images = arena.doubles((room + m) * n)
    cdef double *columns = arena.doubles((2 * n + pair.largest_cell) * m)
    cdef double *kept = arena.doubles(2 * m * n)
    cdef double *small = arena.doubles(2 * (room + m) * (room + m + 1))
    cdef long ld = room + m
    cdef double *rotation = small + ld * ld
    cdef double *values = rotation + ld * ld
    cdef double *diagonal = arena.doubles(n + width + size)
    cdef double *part = diagonal + n
    cdef double *along = part + width
    cdef double *r
    cdef double unit = pair.scale, norm, least = INFINITY, softening
    cdef long k = 0, fresh = 0, step, i, j, active, restart
    cdef bint final = False
    pair.fill_diagonal(diagonal)
    for i in range(n):
        least = min(least, diagonal[i])
    for i in range(m):
        memcpy(basis + fresh * n, x + i * n, n * sizeof(double))
        fresh += append_unit(n, fresh, basis)
    if fresh < m:
        return None, False
    for step in range(steps + 1):
        transpose(fresh, n, basis + k * n, columns)
        scale_rows(n, fresh, pair.bare, 0, 1 / unit, columns, NULL, columns + n * m)
        pair.add_bonds(fresh, 1 / unit, columns, columns + n * m, columns + 2 * n * m)
        transpose(n, fresh, columns + n * m, images + k * n)
        product(k + fresh, fresh, n, 1, basis, n, False, columns + n * m, fresh, False, small + k, ld)
        k += fresh
        for i in range(k):
            for j in range(i, k):
                rotation[i * k + j] = rotation[j * k + i] = small[i * ld + j]
        diagonalize(k, rotation, values, arena)
        product(m, n, k, 1, rotation, k, False, basis, n, False, x, n)
        product(m, n, k, 1, rotation, k, False, images, n, False, columns, n)
        active = 0
        for i in range(m):
            found[i] = values[i] * unit
        for i in range(m):  # the residuals that are too large go to the front of `columns`
            r = columns + i * n
            axpy(n, -values[i], x + i * n, r)
            norm = sqrt(dot(n, r, r))
            if norm <= WINDOW_TOLERANCE or (i >= least_count and 4 * norm * unit < found[i] - bar):
                continue
            for j in range(width):
                part[j] = r[j if width == n else states[j]]
            softening = 0.1 * (least - found[0]) + 1e-15 * unit
            for j in range(n):
                r[j] *= unit / (max(diagonal[j] - found[i], 0) + softening)
            for j in range(m, size):
                along[j] = dot(width, core_vectors + j * width, part) * unit / (
                    core_levels[j] - core_levels[i] + (0.003 if width == n else 0.1) * softening
                    + 1e-15 * unit)
            product(1, width, size - m, 1, along + m, size, False, core_vectors + m * width, width,
                    False, part, width)
            for j in range(size):
                r[states[j]] = 0
            for j in range(width):
                r[j if width == n else states[j]] += part[j]
            memmove(columns + active * n, r, n * sizeof(double))
            active += 1
        final = not active
        if final or step == steps:
            break
        if k + active > room:
            restart = min(2 * m, room - active)
            restart = max(restart, m)
            product(restart, n, k, 1, rotation, k, False, basis, n, False, kept, n)
            memcpy(basis, kept, restart * n * sizeof(double))
            product(restart, n, k, 1, rotation, k, False, images, n, False, kept, n)
            memcpy(images, kept, restart * n * sizeof(double))
            k = restart
            for i in range(k):
                memset(small + i * ld, 0, k * sizeof(double))
                small[i * ld + i] = values[i]
        fresh = 0
        for i in range(active):
            memcpy(basis + (k + fresh) * n, columns + i * n, n * sizeof(double))
            fresh += append_unit(n, k + fresh, basis)
        if not fresh:
            break
    return levels, final

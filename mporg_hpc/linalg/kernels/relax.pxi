# The anchored update of a sweep. portable.py says what it computes.

cdef tuple relax(Hamiltonian hamiltonian, double *x, long steps, double relative, double absolute,
                 double anchor, double *against, long fixed, double bar):
    cdef long room = min(steps + 1, BASIS), n = hamiltonian.n, k = 0, i, step = 0
    cdef Davidson solver = Davidson(hamiltonian, room)
    cdef double small[BASIS * BASIS]
    cdef double y[BASIS]
    cdef double *start = solver.arena.doubles(n)
    cdef double *v
    cdef double *w
    cdef double unit = solver.unit, level = 0, residual = 0, goal = 0, shift, overlap
    anchor /= unit
    solver.against, solver.fixed = against, fixed
    memcpy(solver.basis, x, n * sizeof(double))
    for step in range(steps + 1):
        if not solver.orthonormalize(k):
            if step == 0:
                return INFINITY, 0.0
            break
        v, w = solver.basis + k * n, solver.images + k * n
        solver.apply(v, w)
        if step == 0:
            memcpy(start, v, n * sizeof(double))
        if k == 0 or step >= room:  # other vectors are orthogonal to the start
            axpy(n, -anchor * dot(n, start, v), start, w)
        for i in range(k + 1):
            small[k * BASIS + i] = small[i * BASIS + k] = dot(n, solver.basis + i * n, w)
        y[k] = k == 0
        k += 1
        level = lowest_pair(k, small, y)
        product(1, n, k, 1, y, k, False, solver.basis, n, False, x, n)
        w = solver.basis + k * n
        product(1, n, k, 1, y, k, False, solver.images, n, False, w, n)
        axpy(n, -level, x, w)
        solver.deflate(w)
        residual = sqrt(dot(n, w, w))
        if step == 0:
            goal = max(relative * residual, absolute / unit, 1e-15)
        if residual <= goal or step == steps or (step > 2 and level - 2 * residual > bar / unit):
            break
        if k == room:
            memcpy(solver.basis, x, n * sizeof(double))
            k = 0
            continue
        shift = min(level + anchor, solver.smallest) - anchor - 1e-15
        for i in range(n):
            w[i] /= solver.diagonal[i] - shift
    overlap = dot(n, start, x)
    axpy(n, -overlap, x, start)
    return (level + anchor * overlap * overlap) * unit, dot(n, start, start)

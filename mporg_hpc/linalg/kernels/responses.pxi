# The responses of a pair's low states. solvers/responses.py says what each method computes.

cdef double SOLVED = 0.01  # by how much the residual falls


cdef struct Columns:
    long width
    double *data  # (states of the sector, width)


cdef class Bundle:
    """Vectors in every sector. They lie in one stretch of memory, of `size` numbers."""

    cdef readonly double norm, leak
    cdef readonly long width
    cdef Arena arena
    cdef Columns *parts
    cdef double *data
    cdef long size


cdef class Responder:
    cdef Bundle low
    cdef Hamiltonian pair
    cdef Arena arena
    cdef tuple edges
    cdef long count  # of sectors
    cdef long *dims
    cdef long channels[2]
    cdef Factor *factors[2]
    cdef double *weights[2]
    cdef double *levels  # of the low states
    cdef double *bras  # the low states, one in each row
    cdef double ground, total
    cdef Bundle gathered
    cdef Tridiagonal *forms

    def __init__(self, Hamiltonian pair, tuple edges, tuple weights, isometry, list levels,
                 list sectors, list columns):
        cdef long side, c, s, i, j, n, at, start = 0, k = len(columns), width = isometry.shape[1]
        cdef Arena arena = Arena.__new__(Arena)
        self.pair, self.arena, self.count, self.edges = pair, arena, len(pair.dims), (edges, weights)
        self.dims = arena.longs(2 * self.count)
        cdef long *widths = self.dims + self.count
        for s in range(self.count):
            self.dims[s], widths[s] = pair.dims[s], 0
        for side in range(2):
            self.channels[side] = n = len(edges[side])
            at = pair.axes[side].size
            self.weights[side] = doubles(weights[side], n)
            self.factors[side] = <Factor *> arena.take(n * sizeof(Factor))
            for c in range(n):
                pair.read_factor(&self.factors[side][c], side,
                                 doubles(edges[side], n * at * at), c)
        self.levels, self.ground = arena.doubles(k), min(levels)
        for j in range(k):
            widths[<long> sectors[j]] += 1
            self.levels[j] = levels[j]
        self.low = self.bundle(widths)
        self.bras = arena.doubles(self.low.size)
        cdef double *whole = doubles(isometry, pair.axes[0].size * pair.axes[1].size * width)
        cdef long *rows = arena.longs(max(pair.dims))
        cdef Columns *part
        for s in range(self.count):
            part = &self.low.parts[s]
            if part.width:
                pair.fill_rows(s, rows)
            for j in range(part.width):
                at = columns[start + j]
                for i in range(self.dims[s]):
                    part.data[i * part.width + j] = whole[rows[i] * width + at]
            transpose(self.dims[s], part.width, part.data, self.bras + (part.data - self.low.data))
            start += part.width

    cdef Bundle bundle(self, long *widths):
        cdef Bundle new = Bundle.__new__(Bundle)
        cdef long s, at = 0
        new.arena = Arena.__new__(Arena)
        for s in range(self.count):
            new.size += self.dims[s] * widths[s]
            new.width += widths[s]
        new.parts = <Columns *> new.arena.take(self.count * sizeof(Columns))
        new.data = new.arena.doubles(new.size)
        for s in range(self.count):
            new.parts[s].width, new.parts[s].data = widths[s], new.data + at
            at += self.dims[s] * widths[s]
        return new

    def weighted(self, list weights):
        cdef long *widths = self.dims + self.count
        cdef Bundle x = self.bundle(widths)
        cdef long s, i, j, at, start = 0
        cdef double weight
        for s in range(self.count):
            for j in range(widths[s]):
                weight = weights[start + j]
                x.norm += weight * weight
                for i in range(self.dims[s]):
                    at = i * widths[s] + j
                    x.parts[s].data[at] = weight * self.low.parts[s].data[at]
            start += widths[s]
        x.norm = sqrt(x.norm)
        return x

    cdef Bundle pushed(self, Bundle source, long side):
        """Each channel of an outer edge, applied to each vector."""
        cdef Hamiltonian pair = self.pair
        cdef Axis *axis = &pair.axes[side]
        cdef long channels = self.channels[side], count = self.count, other = pair.axes[1].count
        cdef long c, s, t, cell, after, w, i, j, m, size = 0
        cdef long at[3]
        cdef Arena arena = Arena.__new__(Arena)
        cdef long *starts = arena.longs((channels + 1) * count)  # of a channel's image of a sector
        cdef long *widths = starts + channels * count
        cdef Factor *factor
        cdef double *out
        for i in range(channels * count):
            starts[i] = -1
        for s in range(count):
            widths[s], size = 0, max(size, source.parts[s].width)
        cdef double *work = arena.doubles(pair.axes[0].size * pair.axes[1].size * size)
        cdef Bundle image = None
        while True:  # once to count the columns, and once to fill them
            for c in range(channels):
                factor = &self.factors[side][c]
                for cell in range(pair.cells):
                    s = pair.sector_of[cell]
                    w = source.parts[s].width
                    if not w or not pair.locate(cell, at) or factor.target[at[side]] < 0:
                        continue
                    m = factor.target[at[side]]
                    after = at[0] * other + m if side else m * other + at[1]
                    t = pair.sector_of[after]
                    if image is None:
                        if starts[c * count + s] < 0:
                            starts[c * count + s] = widths[t]
                            widths[t] += w
                        continue
                    size = pair.axes[1 - side].sizes[at[1 - side]]
                    act_on_axis(size if side else 1, axis.sizes[m], axis.sizes[at[side]],
                                w if side else size * w, self.weights[side][c],
                                corner(factor.matrix, axis, m, at[side]), axis.size,
                                source.parts[s].data + pair.offset_of[cell] * w, False, work)
                    out = (image.parts[t].data + pair.offset_of[after] * widths[t]
                           + starts[c * count + s])
                    for i in range(size * axis.sizes[m]):
                        for j in range(w):
                            out[i * widths[t] + j] = work[i * w + j]
            if image is not None:
                return image
            image = self.bundle(widths)
            memset(image.data, 0, image.size * sizeof(double))

    cdef void leave_low(self, long s, long width, double *x, double *work) noexcept:
        cdef Columns *low = &self.low.parts[s]
        cdef long n = self.dims[s], k = low.width
        if k and width:
            product(k, width, n, 1, low.data, k, True, x, width, False, work, width)
            product(n, width, k, -1, low.data, k, False, work, width, True, x, width)

    def response(self, Bundle source, long side, double shift, long steps):
        cdef Bundle x = self.pushed(source, side)
        cdef Hamiltonian pair = self.pair
        cdef long size = x.size, s, i, n, w, step, at
        cdef double whole = dot(size, x.data, x.data), c = fabs(self.ground) + shift
        cdef double rz = 0, first = 0, before, alpha
        cdef Arena arena = Arena.__new__(Arena)
        cdef double *r = arena.doubles(3 * size)
        cdef double *p = r + size
        cdef double *q = p + size
        cdef long states = pair.axes[0].size * pair.axes[1].size, widest = 0
        for s in range(self.count):
            widest = max(widest, x.parts[s].width * self.dims[s])
        cdef double *work = arena.doubles(widest)
        cdef double *inverse = arena.doubles(states)
        at = 0
        for s in range(self.count):
            if x.parts[s].width:
                self.leave_low(s, x.parts[s].width, x.parts[s].data, work)
                pair.prepare(s)
                for i in range(self.dims[s]):
                    inverse[at + i] = c / (pair.bare[i] + c)
                if pair.largest_cell * x.parts[s].width > widest:
                    widest = pair.largest_cell * x.parts[s].width
                    work = arena.doubles(widest)
            at += self.dims[s]
        memcpy(r, x.data, size * sizeof(double))
        x.leak = sqrt(dot(size, r, r) / whole) if whole else 0
        memset(x.data, 0, size * sizeof(double))
        for step in range(steps):
            at = 0
            for s in range(self.count):
                i, w = x.parts[s].data - x.data, x.parts[s].width
                if w:
                    scale_rows(self.dims[s], w, inverse + at, 0, 1, r + i, NULL, q + i)
                    self.leave_low(s, w, q + i, work)
                at += self.dims[s]
            before, rz = rz, dot(size, r, q)
            first = first or rz
            if not rz > SOLVED * SOLVED * first:
                break
            if step:
                axpy(size, rz / before, p, q)
            p, q = q, p
            for s in range(self.count):
                i, w = x.parts[s].data - x.data, x.parts[s].width
                if w:
                    pair.prepare(s)
                    scale_rows(pair.n, w, pair.bare, self.ground - shift, 1 / c, p + i, NULL, q + i)
                    pair.add_bonds(w, 1 / c, p + i, q + i, work)
            alpha = dot(size, p, q)
            if not alpha > 0:
                break
            axpy(size, rz / alpha, p, x.data)
            axpy(size, -rz / alpha, q, r)
        for i in range(size):
            x.data[i] *= shift / c
        x.norm = sqrt(dot(size, x.data, x.data))
        return x

    def gather(self, list parts, double floor):
        cdef Bundle part
        cdef long s, i, j, n, w, m, at
        cdef double weight, value
        cdef double *out
        cdef double *data
        cdef Tridiagonal *form
        cdef Arena arena
        cdef long *widths = self.arena.longs(self.count)
        cdef list values = []
        memset(widths, 0, self.count * sizeof(long))
        self.total = 0
        for part, weight in parts:
            self.total += (part.norm * weight) ** 2
            for s in range(self.count):
                widths[s] += part.parts[s].width
        self.gathered = self.bundle(widths)
        self.forms = <Tridiagonal *> self.arena.take(self.count * sizeof(Tridiagonal))
        for s in range(self.count):
            n, w, at, out = self.dims[s], widths[s], 0, self.gathered.parts[s].data
            for part, weight in parts:
                m, data = part.parts[s].width, part.parts[s].data
                for i in range(n):
                    for j in range(m):
                        out[i * w + at + j] = weight * data[i * m + j]
                at += m
            form = &self.forms[s]
            m = min(n, w) if dot(n * w, out, out) >= floor * floor else 0
            reserve(form, m, self.arena)
            if not m:
                continue
            arena = Arena.__new__(Arena)
            self.gram(s, form.reflectors, arena)
            reduce(form, arena.doubles(32 * m), 32 * m)
            for i in range(min(m, n - self.low.parts[s].width)):
                value = -eigenvalue(form, i) * self.total
                if not value >= floor * floor:
                    break
                values.append(sqrt(value))
        values.sort(reverse=True)
        return values

    cdef int gram(self, long s, double *out, Arena arena) except -1:
        """Minus the smaller Gram matrix of what was gathered in a sector, over the total trace."""
        cdef long n = self.dims[s], w = self.gathered.parts[s].width
        cdef double *x = self.gathered.parts[s].data
        cdef double *turned
        if w <= n:
            product(w, w, n, -1 / self.total, x, w, True, x, w, False, out, w)
        else:
            turned = arena.doubles(n * w)
            transpose(n, w, x, turned)
            product(n, n, w, -1 / self.total, x, w, False, turned, n, False, out, n)
        return 0

    cdef long directions(self, long s, double bar, double *rows, Arena arena) except -1:
        """The low states of a sector, and then its responses above `bar`, as orthonormal rows."""
        cdef Tridiagonal *form = &self.forms[s]
        cdef long n = self.dims[s], low = self.low.parts[s].width, m = form.n, k = 0, i, found = low
        cdef long w = self.gathered.parts[s].width
        memcpy(rows, self.bras + (self.low.parts[s].data - self.low.data), low * n * sizeof(double))
        while k < min(m, n - low) and -eigenvalue(form, k) * self.total > bar * bar:
            k += 1
        if not k:
            return low
        cdef double *vectors = arena.doubles(m * (m + 2) + k * (n + m))
        cdef double *turned = vectors + m * (m + 2)
        if not eigenvectors(form, k, vectors, vectors + m * m, arena):
            self.gram(s, vectors, arena)
            diagonalize(m, vectors, vectors + m * m, arena)
        if w <= n:
            transpose(k, m, vectors, turned + k * n)
            product(n, k, w, 1, self.gathered.parts[s].data, w, False, turned + k * n, k, False,
                    turned, k)
            transpose(n, k, turned, rows + low * n)
        else:
            memcpy(rows + low * n, vectors, k * n * sizeof(double))
        for i in range(k):
            memmove(rows + found * n, rows + (low + i) * n, n * sizeof(double))
            found += append_unit(n, found, rows)
        return found

    def kept(self, double bar):
        cdef Hamiltonian pair = self.pair
        cdef Arena arena = Arena.__new__(Arena)
        cdef long *sizes = arena.longs(self.count + max(pair.dims))
        cdef long *rows = sizes + self.count
        cdef double **bases = <double **> arena.take(self.count * sizeof(double *))
        cdef long s, n, k, low, i, j, next_low, next_new, total = 0, column = 0
        cdef double *low_levels = self.levels
        cdef double *basis
        cdef double *image = NULL
        cdef double *small
        cdef double *values = NULL
        cdef double *vector
        for s in range(self.count):
            bases[s] = arena.doubles(self.dims[s] * (self.low.parts[s].width + self.forms[s].known))
            sizes[s] = self.directions(s, bar, bases[s], arena)
            total += sizes[s]
        n = pair.axes[0].size * pair.axes[1].size
        levels, isometry = empty(total), zeros((n, total))
        cdef double *energies = doubles(levels, total)
        cdef double *out = doubles(isometry, n * total)
        for s in range(self.count):
            n, low = self.dims[s], self.low.parts[s].width
            k = sizes[s] - low
            if k:
                pair.prepare(s)
                basis = arena.doubles(2 * n * k + k * (k + 1) + pair.largest_cell * k)
                image = basis + n * k
                small = image + n * k
                values = small + k * k
                vector = bases[s] + low * n
                transpose(k, n, vector, basis)
                scale_rows(n, k, pair.bare, 0, 1, basis, NULL, image)
                pair.add_bonds(k, 1, basis, image, values + k)
                product(k, k, n, 1, vector, n, False, image, k, False, small, k)
                diagonalize(k, small, values, arena)
                product(k, n, k, 1, small, k, False, vector, n, False, image, n)
            if sizes[s]:
                pair.fill_rows(s, rows)
            next_low = next_new = 0
            for j in range(sizes[s]):  # the two kinds are merged, so that the levels ascend
                if next_new == k or (next_low < low and low_levels[next_low] <= values[next_new]):
                    vector, energies[column] = bases[s] + next_low * n, low_levels[next_low]
                    next_low += 1
                else:
                    vector, energies[column] = image + next_new * n, values[next_new]
                    next_new += 1
                for i in range(n):
                    out[rows[i] * total + column] = vector[i]
                column += 1
            low_levels += low
        return tuple([sizes[s] for s in range(self.count)]), levels, isometry

# The Hamiltonian of two or three blocks, applied sector by sector without being formed.
#
# A "cell" is one combination of the legs' sectors. A vector in a sector of the product is its
# cells, one after another. A channel takes each cell to one other, by two small matrix products.

cdef struct Factor:
    long leg
    double *matrix
    double *transpose  # on the last leg only
    long *target  # the sector that each sector is taken to, or -1


cdef struct Hop:
    Factor *first  # on the earlier leg; the second factor follows it in memory
    long source, target  # offsets in the vector
    long before[3]  # the legs' sectors in the source cell
    long after[3]


cdef class Hamiltonian:
    cdef readonly object sectors
    cdef readonly tuple levels, bonds, dims
    cdef readonly double scale
    cdef Arena arena, plan
    cdef Axis axes[3]
    cdef double *energies[3]
    cdef object table
    cdef int *sector_of
    cdef long *offset_of
    cdef Factor *factors
    cdef long rank, cells, channels, largest_cell
    cdef double coupling  # bounds the norm of the bonds
    # The plan of one sector.
    cdef long planned, n, hop_count
    cdef Hop *hops
    cdef double *bare  # the sums of the legs' levels

    def __init__(self, fusion, tuple legs, tuple levels, tuple bonds):
        cdef long leg, cell, i, p, q, c
        cdef long at[3]
        cdef double top
        cdef double *first
        cdef double *second
        self.arena = Arena.__new__(Arena)
        self.sectors, self.table = fusion
        self.levels, self.bonds = levels, bonds
        self.rank, self.planned, self.cells = len(legs), -1, 1
        for leg in range(3):
            read_axis(&self.axes[leg], legs[leg][1] if leg < self.rank else (1,), self.arena)
            self.cells *= self.axes[leg].count
            if leg < self.rank:
                self.energies[leg] = doubles(levels[leg], self.axes[leg].size)
                top = 0
                for i in range(self.axes[leg].size):
                    top = max(top, fabs(self.energies[leg][i]))
                self.scale += top

        cdef long count = len(self.sectors.charges)
        self.sector_of = <int *> address(self.table, b"i", self.cells)
        self.offset_of = self.arena.longs(self.cells + count)
        cdef long *dims = self.offset_of + self.cells
        memset(dims, 0, count * sizeof(long))
        for cell in range(self.cells):
            self.offset_of[cell] = dims[self.sector_of[cell]]
            dims[self.sector_of[cell]] += self.locate(cell, at)
        self.dims = tuple([dims[i] for i in range(count)])

        count = 0
        for bond in bonds:
            count += len(bond[2])
        self.factors = <Factor *> self.arena.take(2 * count * sizeof(Factor))
        for p, q, on_p, on_q in bonds:
            count = len(on_p)
            first = doubles(on_p, count * self.axes[p].size * self.axes[p].size)
            second = doubles(on_q, count * self.axes[q].size * self.axes[q].size)
            for c in range(count):
                self.coupling += (
                    self.read_factor(&self.factors[2 * self.channels + (p > q)], p, first, c)
                    * self.read_factor(&self.factors[2 * self.channels + (p < q)], q, second, c)
                )
                self.channels += 1
        self.scale += self.coupling

    cdef inline long locate(self, long cell, long *at) noexcept:
        """Store the sectors of a cell in `at`, and return its number of states."""
        at[2] = <int> cell % <int> self.axes[2].count
        cell = <int> cell // <int> self.axes[2].count
        at[1] = <int> cell % <int> self.axes[1].count
        at[0] = <int> cell // <int> self.axes[1].count
        return self.axes[0].sizes[at[0]] * self.axes[1].sizes[at[1]] * self.axes[2].sizes[at[2]]

    cdef double read_factor(self, Factor *factor, long leg, double *stack, long c) except -1:
        """Find the blocks of a channel's factor, and return a bound on its norm."""
        cdef Axis *axis = &self.axes[leg]
        cdef long n = axis.size, i, j
        cdef double *matrix = stack + c * n * n
        cdef double row, column, rows = 0, columns = 0
        factor.leg, factor.matrix, factor.transpose = leg, matrix, NULL
        factor.target = self.arena.longs(axis.count)
        for j in range(axis.count):
            factor.target[j] = -1
            for i in range(axis.count):
                if occupied(matrix, axis, i, j):
                    if factor.target[j] >= 0:
                        raise ValueError("a channel's factor must have one definite charge")
                    factor.target[j] = i
        if leg == self.rank - 1:
            factor.transpose = self.arena.doubles(n * n)
        for i in range(n):
            row = column = 0
            for j in range(n):
                row += fabs(matrix[i * n + j])
                column += fabs(matrix[j * n + i])
                if factor.transpose:
                    factor.transpose[i * n + j] = matrix[j * n + i]
            rows, columns = max(row, rows), max(column, columns)
        return sqrt(rows) * sqrt(columns)

    cdef int prepare(self, long sector) except -1:
        """List the hops of a sector."""
        if sector == self.planned:
            return 0
        if not 0 <= sector < len(self.dims):
            raise IndexError(f"no sector {sector}")
        cdef long cell, members = 0, c, i, j, k, p, q, size
        cdef long at[3]
        cdef long widest[3]
        cdef double *bare
        cdef Hop *hop
        for cell in range(self.cells):
            members += self.sector_of[cell] == sector
        self.plan = Arena.__new__(Arena)
        self.planned, self.n, self.hop_count = -1, self.dims[sector], 0
        self.hops = <Hop *> self.plan.take(members * self.channels * sizeof(Hop))
        self.bare = bare = self.plan.doubles(self.n)
        widest[:] = [0, 0, 0]
        for cell in range(self.cells):
            if self.sector_of[cell] != sector or not self.locate(cell, at):
                continue
            for i in range(3):
                widest[i] = max(widest[i], self.axes[i].sizes[at[i]])
            for i in range(self.axes[0].sizes[at[0]]):
                for j in range(self.axes[1].sizes[at[1]]):
                    for k in range(self.axes[2].sizes[at[2]]):
                        bare[0] = (self.energies[0][self.axes[0].starts[at[0]] + i]
                                   + self.energies[1][self.axes[1].starts[at[1]] + j])
                        if self.rank == 3:
                            bare[0] += self.energies[2][self.axes[2].starts[at[2]] + k]
                        bare += 1
            for c in range(self.channels):
                hop = &self.hops[self.hop_count]
                hop.first = &self.factors[2 * c]
                p, q = hop.first[0].leg, hop.first[1].leg
                memcpy(hop.before, at, sizeof(at))
                memcpy(hop.after, at, sizeof(at))
                hop.after[p], hop.after[q] = hop.first[0].target[at[p]], hop.first[1].target[at[q]]
                if hop.after[p] < 0 or hop.after[q] < 0:
                    continue
                i = (hop.after[0] * self.axes[1].count + hop.after[1]) * self.axes[2].count
                if self.sector_of[i + hop.after[2]] != sector:
                    raise ValueError("a channel must conserve the charge")
                hop.source, hop.target = self.offset_of[cell], self.offset_of[i + hop.after[2]]
                self.hop_count += 1
        self.largest_cell = widest[0] * widest[1] * widest[2]
        self.planned = sector
        return 0

    cdef void add_bonds(self, long width, double alpha, double *x, double *y,
                        double *work) noexcept:
        """y += alpha (the bonds) x, for `width` columns. `work` holds the largest cell of x."""
        cdef long h, i, step, leg, before, after, m, n
        cdef long shape[3]
        cdef Hop *hop
        cdef Factor *factor
        cdef Axis *axis
        cdef double *source
        cdef double *target
        for h in range(self.hop_count):
            hop = &self.hops[h]
            for i in range(3):
                shape[i] = self.axes[i].sizes[hop.before[i]]
            source, target = x + hop.source * width, work
            for step in range(2):
                factor = hop.first + step
                leg, before, after = factor.leg, 1, width
                axis = &self.axes[leg]
                for i in range(leg):
                    before *= shape[i]
                for i in range(leg + 1, 3):
                    after *= shape[i]
                m, n = axis.sizes[hop.after[leg]], shape[leg]
                if m == n == 1:  # a number, as on a single site
                    scaled(before * after, (alpha if step else 1)
                           * corner(factor.matrix, axis, hop.after[leg], hop.before[leg])[0],
                           source, step, target)
                elif after == 1 and factor.transpose:
                    product(before, m, n, alpha if step else 1, source, n, False,
                            corner(factor.transpose, axis, hop.before[leg], hop.after[leg]),
                            axis.size, step, target, m)
                else:
                    act_on_axis(before, m, n, after, alpha if step else 1,
                                corner(factor.matrix, axis, hop.after[leg], hop.before[leg]),
                                axis.size, source, step, target)
                shape[leg] = m
                source, target = work, y + hop.target * width

    cdef void fill_diagonal(self, double *diagonal) noexcept:
        cdef long h, i, j, k, p, q
        cdef long at[3]
        cdef Hop *hop
        cdef double *a
        cdef double *b
        cdef double *out
        memcpy(diagonal, self.bare, self.n * sizeof(double))
        for h in range(self.hop_count):
            hop = &self.hops[h]
            if hop.source != hop.target:
                continue
            p, q, out = hop.first[0].leg, hop.first[1].leg, diagonal + hop.source
            a = corner(hop.first[0].matrix, &self.axes[p], hop.before[p], hop.before[p])
            b = corner(hop.first[1].matrix, &self.axes[q], hop.before[q], hop.before[q])
            for i in range(self.axes[0].sizes[hop.before[0]]):
                for j in range(self.axes[1].sizes[hop.before[1]]):
                    for k in range(self.axes[2].sizes[hop.before[2]]):
                        at[0], at[1], at[2] = i, j, k
                        out[0] += (a[at[p] * (self.axes[p].size + 1)]
                                   * b[at[q] * (self.axes[q].size + 1)])
                        out += 1

    cdef void fill_dense(self, double unit, double *matrix) noexcept:
        """The matrix of a pair in the planned sector, divided by `unit`."""
        cdef long n = self.n, h, i, j, k, l, height, width
        cdef Axis *left = &self.axes[0]
        cdef Axis *right = &self.axes[1]
        cdef Hop *hop
        cdef double weight
        cdef double *a
        cdef double *b
        cdef double *out
        memset(matrix, 0, n * n * sizeof(double))
        for i in range(n):
            matrix[i * (n + 1)] = self.bare[i] / unit
        unit = 1 / unit
        for h in range(self.hop_count):
            hop = &self.hops[h]
            a = corner(hop.first[0].matrix, left, hop.after[0], hop.before[0])
            b = corner(hop.first[1].matrix, right, hop.after[1], hop.before[1])
            height, width = right.sizes[hop.after[1]], right.sizes[hop.before[1]]
            for i in range(left.sizes[hop.after[0]]):
                for j in range(left.sizes[hop.before[0]]):
                    weight = a[i * left.size + j] * unit
                    out = matrix + (hop.target + i * height) * n + hop.source + j * width
                    for k in range(height):
                        for l in range(width):
                            out[k * n + l] += weight * b[k * right.size + l]

    cdef void fill_rows(self, long sector, long *rows) noexcept:
        cdef long cell, i, j, k, row
        cdef long at[3]
        for cell in range(self.cells):
            if self.sector_of[cell] == sector and self.locate(cell, at):
                for i in range(self.axes[0].sizes[at[0]]):
                    for j in range(self.axes[1].sizes[at[1]]):
                        row = (self.axes[0].starts[at[0]] + i) * self.axes[1].size
                        row = (row + self.axes[1].starts[at[1]] + j) * self.axes[2].size
                        for k in range(self.axes[2].sizes[at[2]]):
                            rows[0] = row + self.axes[2].starts[at[2]] + k
                            rows += 1

    def rows(self, long sector):
        rows = empty(self.dims[sector], "l")
        self.fill_rows(sector, <long *> address(rows, b"l", len(rows)))
        return rows

    def diagonal(self, long sector):
        self.prepare(sector)
        diagonal = empty(self.n)
        self.fill_diagonal(doubles(diagonal, self.n))
        return diagonal

    def dense(self, long sector):
        if self.rank != 2:
            raise ValueError("only a pair has a dense form")
        self.prepare(sector)
        matrix = empty((self.n, self.n))
        self.fill_dense(1, doubles(matrix, self.n * self.n))
        return matrix

    def apply(self, long sector, x, double shift=0, double factor=1, minus=None):
        self.prepare(sector)
        cdef long width = x.shape[1]
        cdef Arena arena = Arena.__new__(Arena)
        result = empty((self.n, width))
        cdef double *source = doubles(x, self.n * width)
        cdef double *target = doubles(result, self.n * width)
        scale_rows(self.n, width, self.bare, shift, factor, source,
                   NULL if minus is None else doubles(minus, self.n * width), target)
        self.add_bonds(width, factor, source, target, arena.doubles(self.largest_cell * width))
        return result

    def minimize(self, long sector, x, long steps, double tolerance, against=None):
        self.prepare(sector)
        cdef Davidson solver = Davidson(self, min(steps + 1, BASIS))
        if against is not None:
            solver.against, solver.fixed = doubles(against, self.n), 1
        solver.descend(doubles(x, self.n), steps, 0, tolerance, INFINITY)
        return solver.energy

    def relax(self, long sector, x, long steps, double relative, double absolute, double anchor,
              against, double bar=INFINITY):
        self.prepare(sector)
        return relax(self, doubles(x, self.n), steps, relative, absolute, anchor,
                     doubles(against, len(against) * self.n), len(against), bar)

    def ground_energy(self):
        return ground_energy(self)

    def core(self, long sector, states):
        return core_matrix(self, sector, states)

    def converge(self, long sector, block, core, double bar, long least, long steps):
        self.prepare(sector)
        return converge(self, block, core, bar, least, steps)

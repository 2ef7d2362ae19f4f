# Operators of two blocks, projected on the kept states of their product.
#
# An isometry, and any operator times it, is cut into pieces: one for each cell of the pair and
# each sector of the kept states. Only the pieces that are not zero are touched. If they would be
# tiny, the sectors are ignored: zeros stay exact in a product, and cost less than the bookkeeping.

cdef enum:
    TINY_CELL = 1500  # multiplications of a dense product, for each cell of the pair


cdef struct Pieces:
    double *data
    char *present


cdef class Projector:
    cdef Arena arena
    cdef Axis axes[3]  # left, right, kept
    cdef Pieces isometry
    cdef long count

    def __init__(self, isometry, left, right, kept):
        cdef long i, j, size
        cdef Axis *axes = self.axes
        self.arena = Arena.__new__(Arena)
        read_axis(&axes[0], left[1], self.arena)
        read_axis(&axes[1], right[1], self.arena)
        read_axis(&axes[2], kept[1], self.arena)
        size = axes[0].size * axes[1].size * axes[2].size
        cdef double *dense = doubles(isometry, size)
        if size * axes[2].size < TINY_CELL * axes[0].count * axes[1].count:
            for i in range(3):
                axes[i].count, axes[i].sizes = 1, &axes[i].size
        self.count = axes[0].count * axes[1].count * axes[2].count
        self.isometry = self.fresh(self.arena)
        if self.count == 1:
            memcpy(self.isometry.data, dense, size * sizeof(double))
            self.isometry.present[0] = True
            return
        cdef double *weights = self.arena.doubles(axes[2].size)
        for i in range(axes[0].count):
            for j in range(axes[1].count):
                self.cut(dense, i, j, weights)

    cdef void cut(self, double *dense, long i, long j, double *weights) noexcept:
        """Copy out the pieces of one cell that are not zero. `weights` is work space."""
        cdef Axis *axes = self.axes
        cdef long k = axes[2].size, height = axes[0].sizes[i], width = axes[1].sizes[j]
        cdef long a, b, c, s, start, size
        cdef double *cell = dense + (axes[0].starts[i] * axes[1].size + axes[1].starts[j]) * k
        cdef double *row
        cdef double *piece
        cdef bint present
        memset(weights, 0, k * sizeof(double))
        for a in range(height):
            for b in range(width):
                row = cell + (a * axes[1].size + b) * k
                for c in range(k):
                    weights[c] += fabs(row[c])
        for s in range(axes[2].count):
            start, size, present = axes[2].starts[s], axes[2].sizes[s], False
            for c in range(start, start + size):
                present |= weights[c] != 0
            self.isometry.present[self.index(i, j, s)] = present
            if present:
                piece = self.piece(self.isometry, i, j, s)
                for a in range(height):
                    for b in range(width):
                        row = cell + (a * axes[1].size + b) * k + start
                        for c in range(size):
                            piece[c] = row[c]
                        piece += size

    cdef Pieces fresh(self, Arena arena) except *:
        cdef Pieces pieces
        pieces.data = arena.doubles(self.axes[0].size * self.axes[1].size * self.axes[2].size)
        pieces.present = <char *> arena.take(self.count)
        return pieces

    cdef inline long index(self, long i, long j, long s) noexcept:
        return (i * self.axes[1].count + j) * self.axes[2].count + s

    cdef inline double *piece(self, Pieces pieces, long i, long j, long s) noexcept:
        cdef Axis *axes = self.axes
        cdef long row = axes[0].starts[i] * axes[1].size + axes[0].sizes[i] * axes[1].starts[j]
        return (pieces.data + row * axes[2].size
                + axes[0].sizes[i] * axes[1].sizes[j] * axes[2].starts[s])

    cdef void act(self, long side, double *matrix, Pieces out) noexcept:
        """out = (matrix on the left or the right block) isometry."""
        cdef Axis *axis = &self.axes[side]
        cdef Axis *other = &self.axes[1 - side]
        cdef long source, target, spectator, s, i, j, k, l, width
        memset(out.present, 0, self.count)
        for source in range(axis.count):
            for target in range(axis.count):
                if not occupied(matrix, axis, target, source):
                    continue
                for spectator in range(other.count):
                    i, j = (spectator, source) if side else (source, spectator)
                    k, l = (spectator, target) if side else (target, spectator)
                    width = other.sizes[spectator]
                    for s in range(self.axes[2].count):
                        if self.isometry.present[self.index(i, j, s)]:
                            act_on_axis(
                                width if side else 1, axis.sizes[target], axis.sizes[source],
                                self.axes[2].sizes[s] * (1 if side else width), 1,
                                corner(matrix, axis, target, source), axis.size,
                                self.piece(self.isometry, i, j, s),
                                out.present[self.index(k, l, s)], self.piece(out, k, l, s))
                            out.present[self.index(k, l, s)] = True

    cdef void overlap(self, double weight, Pieces bra, Pieces ket, double *out) noexcept:
        """out += weight bra^T ket."""
        cdef Axis *kept = &self.axes[2]
        cdef long i, j, s, t, cell
        for i in range(self.axes[0].count):
            for j in range(self.axes[1].count):
                cell = self.index(i, j, 0)
                for s in range(kept.count):
                    if not bra.present[cell + s]:
                        continue
                    for t in range(kept.count):
                        if ket.present[cell + t]:
                            product(kept.sizes[s], kept.sizes[t],
                                    self.axes[0].sizes[i] * self.axes[1].sizes[j], weight,
                                    self.piece(bra, i, j, s), kept.sizes[s], True,
                                    self.piece(ket, i, j, t), kept.sizes[t], True,
                                    corner(out, kept, s, t), kept.size)

    def one_side(self, long side, stack):
        cdef long count = len(stack), n = self.axes[side].size, k = self.axes[2].size, c
        result = zeros((count, k, k))
        cdef double *matrices = doubles(stack, count * n * n)
        cdef double *out = doubles(result, count * k * k)
        cdef Arena arena = Arena.__new__(Arena)
        cdef Pieces image = self.fresh(arena)
        for c in range(count):
            self.act(side, matrices + c * n * n, image)
            self.overlap(1, self.isometry, image, out + c * k * k)
        return result

    def moments(self, left, right):
        cdef long count = len(left), order, i, j
        cdef long a = self.axes[0].size, b = self.axes[1].size, k = self.axes[2].size
        result = zeros((count, 4, k, k))
        cdef double *on_left = doubles(left, count * 4 * a * a)
        cdef double *on_right = doubles(right, count * 4 * b * b)
        cdef double *out = doubles(result, count * 4 * k * k)
        cdef double binomial
        cdef Arena arena = Arena.__new__(Arena)
        cdef Pieces bras[5]
        cdef Pieces ket = self.fresh(arena)
        bras[0] = self.isometry
        for i in range(1, 5):
            bras[i] = self.fresh(arena)
        for order in range(count):
            for i in range(1, 5):
                self.act(0, on_left + (4 * order + i - 1) * a * a, bras[i])
                self.overlap(1, bras[i], self.isometry, out + (4 * order + i - 1) * k * k)
            for j in range(1, 5):
                self.act(1, on_right + (4 * order + j - 1) * b * b, ket)
                binomial = 1
                for i in range(5 - j):
                    self.overlap(binomial, bras[i], ket, out + (4 * order + i + j - 1) * k * k)
                    binomial = binomial * (i + j + 1) / (i + 1)
        return result

"""Two-point functions of all pairs of sites, at a cost quadratic in the length.

Each pair is evaluated at the node that first joins its two sites: there, the operators have been
raised from below, and the reduced density matrix comes from above.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..linalg.kernels.tensors import raised
from ..rg.walk import Recursion, fold, unwind
from .network import Node, child_densities, lifted, on_site, pair_values

# Takes some first sites, some later ones, and the values of those pairs. On a ring, the way from a
# first site to a later one may pass site 0.
Collect = Callable[[np.ndarray, np.ndarray, np.ndarray], None]

_PAIRS = 2**20  # evaluated at once


class _Raised(NamedTuple):
    """The operators of one node: for each of its sites, as the first or as the second of a pair."""

    firsts: np.ndarray
    seconds: np.ndarray
    inside: np.ndarray | None  # the string over all its sites


def distance_count(length: int, periodic: bool) -> int:
    """How many distances there are, 0 included."""
    return length // 2 + 1 if periodic else length


def all_pairs(
    root: Node,
    ends: np.ndarray,
    collect: Collect,
    inside: np.ndarray | None = None,
    outside: np.ndarray | None = None,
    second: np.ndarray | None = None,
) -> None:
    """Pass the real part of <ends(i) ends(j)> to `collect`, for all i before j in the tree.

    The string operator `inside` acts on every site between the two, and `outside` on all others.
    If `second` is given, it takes the place of ends(j), and the values are complex.
    """
    strings: dict[Node, np.ndarray] = {}

    def outside_string(node: Node, *below: np.ndarray) -> np.ndarray:
        assert outside is not None
        strings[node] = raised(node.tensor, *below) if below else on_site(node, outside)
        return strings[node]

    def visit(node: Node, place: int, density: np.ndarray) -> Recursion[_Raised]:
        if not node.children:
            alone = on_site(node, ends)[None]
            later = alone if second is None else on_site(node, second)[None]
            return _Raised(alone, later, None if inside is None else on_site(node, inside))
        (a, b), bra = node.children, node.tensor.conj()
        ket = node.tensor @ density  # <O> = sum of bra * (O ket)
        out_a, out_b = strings.get(a), strings.get(b)
        on_a, on_b = child_densities(ket, bra, out_a, out_b)
        left = yield visit(a, place, on_a)
        right = yield visit(b, place + a.sites, on_b)

        step = max(1, _PAIRS // b.sites)
        for i in range(0, a.sites, step):
            values = pair_values(ket, bra, left.firsts[i : i + step], right.seconds)
            collect(
                (place + i + np.arange(len(values))) % root.sites,
                (place + a.sites + np.arange(b.sites)) % root.sites,
                values.real if second is None else values,
            )

        def lift(
            of_a: np.ndarray, on_b: np.ndarray | None, on_a: np.ndarray | None, of_b: np.ndarray
        ) -> np.ndarray:
            return np.concatenate([lifted(node, 0, of_a, on_b), lifted(node, 1, of_b, on_a)])

        firsts = lift(left.firsts, right.inside, out_a, right.firsts)
        if inside is None and outside is None and second is None:
            return _Raised(firsts, firsts, None)
        return _Raised(
            firsts,
            lift(left.seconds, out_b, left.inside, right.seconds),
            None if inside is None else raised(node.tensor, left.inside, right.inside),
        )

    if outside is not None:
        fold(root, outside_string)
    unwind(visit(root, root.start, np.ones((1, 1))))


def all_sites(root: Node, matrix: np.ndarray) -> np.ndarray:
    """The real expectation value of a site operator on each site."""
    values, pending = np.zeros(root.sites), [(root, np.ones((1, 1)))]
    while pending:
        node, density = pending.pop()
        if node.children:
            on_a, on_b = child_densities(node.tensor @ density, node.tensor.conj())
            pending += [(node.children[1], on_b), (node.children[0], on_a)]
        else:
            values[node.start] = np.trace(on_site(node, matrix) @ density).real
    return values

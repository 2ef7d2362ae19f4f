"""The Schmidt decomposition at every cut.

Going down the tree, the state is held as psi[l, node, r], where l and r are Schmidt bases of all
that lies to the left and to the right. One Schmidt decomposition between the node's children gives
the weights of that cut, and psi for each child.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg.kernels.dense import eigh
from ..linalg.kernels.tensors import leading_triplets
from ..linalg.sectors import classify
from ..rg.walk import fold
from .network import Node, joined, pair_charges
from .spectra import NEGLIGIBLE, Weights

_TAIL = 1e-10  # the weight that a cut may drop, once it has kept the states that were asked for
_LARGE = 2**19  # numbers in psi[l, a, b, r], beyond which it pays to open one site at a time
_FEW_SITES = 8


class Schmidt(NamedTuple):
    """matrix = left diag(values) right."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray
    charges: np.ndarray  # of the columns of `left`


class Cut(NamedTuple):
    """The Schmidt states of one cut."""

    weights: np.ndarray  # of all
    values: np.ndarray  # the amplitudes of those that are passed on
    charges: np.ndarray  # likewise

    @property
    def lost(self) -> float:
        return float(self.weights[len(self.values) :].sum())


class Row(NamedTuple):
    """A state site by site, by place from the root's start. Cut p lies to the left of place p."""

    cuts: dict[int, Cut]
    sites: dict[int, np.ndarray]  # psi[l, site, r]
    lost: float  # the largest weight that a cut dropped


def cut_weights(root: Node, moduli: tuple[int, ...], rank: int) -> list[Weights]:
    """The spectra of the first 1, 2, ... L - 1 sites. `rank` is as in `_descent`."""
    found = _descent(_from_site_zero(root, moduli), moduli, rank, _most(root, rank))
    cuts = {place: cut for place, cut in found if isinstance(cut, Cut)}
    lost = max(cut.lost for cut in cuts.values())
    return [Weights(cuts[place].weights, lost=lost) for place in range(1, root.sites)]


def as_row(root: Node, moduli: tuple[int, ...], rank: int) -> Row:
    """The state of `root` in the Schmidt bases of all its cuts."""
    found = list(_descent(root, moduli, rank, _most(root, rank)))
    cuts = {place: cut for place, cut in found if isinstance(cut, Cut)}
    sites = {place: psi for place, psi in found if not isinstance(psi, Cut)}
    return Row(cuts, sites, max(cut.lost for cut in cuts.values()))


def kept_count(weights: np.ndarray, rank: int, most: int) -> int:
    """Of descending weights: `rank`, and more while they have any weight, up to `most`."""
    needed = int(np.count_nonzero(np.cumsum(weights[::-1]) > _TAIL))
    return min(max(rank, needed), most)


def _most(root: Node, rank: int) -> int:
    return max(rank, 4 * fold(root, lambda node, *below: max([len(node.charges), *below])))


def _descent(
    root: Node, moduli: tuple[int, ...], rank: int, most: int
) -> Iterator[tuple[int, Cut | np.ndarray]]:
    """Each cut, and psi of each site, after its place. Cuts pass on `kept_count` states."""
    pending: list[tuple[Node, np.ndarray, np.ndarray]]
    pending = [(root, np.ones((1, 1, 1)), np.zeros((1, len(moduli)), dtype=int))]
    while pending:
        node, psi, charges = pending.pop()
        place = (node.start - root.start) % root.sites
        if not node.children:
            yield place, psi
            continue
        node = _peeled(node, psi, moduli)
        a, b = node.children
        whole = node.tensor.reshape(-1, node.tensor.shape[2]) @ psi
        rows = pair_charges(charges, a.charges)
        cut = schmidt(whole.reshape(len(rows), -1), rows, moduli)
        weights = cut.values**2 / (cut.values @ cut.values)
        kept = kept_count(weights, rank, most)
        values = cut.values[:kept]
        yield place + a.sites, Cut(weights, values, cut.charges[:kept])
        on_left = np.multiply(cut.left[:, :kept], values, order="C").reshape(
            len(psi), -1, len(values)
        )
        on_right = (values[:, None] * cut.right[:kept]).reshape(len(values), len(b.charges), -1)
        pending += [(a, on_left, charges), (b, on_right, cut.charges[:kept])]
        del whole, cut


def _peeled(node: Node, psi: np.ndarray, moduli: tuple[int, ...]) -> Node:
    """If psi is large, the same node with one site in place of a child of a few.

    On a ring, all legs of psi are wide, and the work goes as the square of the child's states.
    """
    (a, b), tensor = node.children, node.tensor
    size = len(psi) * len(a.charges) * len(b.charges) * psi.shape[2]
    if size < _LARGE or not 1 < min(a.sites, b.sites) <= _FEW_SITES:
        return node
    levels, vectors = eigh(np.tensordot(psi, psi.conj(), ([0, 2], [0, 2])))
    amplitudes = vectors * np.sqrt(levels.clip(0))
    on_left = a.sites <= b.sites
    while (few := a if on_left else b).children:
        first, second = few.children
        if on_left:
            pair = second, b
            whole = np.tensordot(few.tensor, tensor, (2, 0)).transpose(1, 2, 0, 3)
        else:
            pair = a, first
            whole = np.tensordot(few.tensor, tensor, (2, 1)).transpose(2, 0, 1, 3)
        rows = pair_charges(pair[0].charges, pair[1].charges)
        cut = schmidt((whole @ amplitudes).reshape(len(rows), -1), rows, moduli)
        rest = joined(*pair, cut.charges, cut.left)
        tensor = (cut.left.conj().T @ whole.reshape(len(rows), -1)).reshape(-1, *whole.shape[2:])
        a, b, tensor = (
            (first, rest, tensor.transpose(1, 0, 2)) if on_left else (rest, second, tensor)
        )
    return joined(a, b, node.charges, tensor)


def schmidt(matrix: np.ndarray, charges: np.ndarray, moduli: tuple[int, ...]) -> Schmidt:
    """The decomposition of a state, sector by sector, with the largest value first."""
    fusion = classify(charges, moduli)
    parts = []
    for sector, charge in enumerate(fusion.sectors.charges):
        rows = np.flatnonzero(fusion.table == sector)
        part = matrix[rows]
        if len(columns := np.flatnonzero(part.any(axis=0))):
            parts.append((*leading_triplets(part[:, columns], NEGLIGIBLE), rows, columns, charge))
    values = np.concatenate([part[1] for part in parts])
    order = np.argsort(-values, kind="stable")
    left = np.zeros((len(values), len(matrix)), matrix.dtype)
    right = np.zeros((len(values), matrix.shape[1]), matrix.dtype)
    labels, places = np.zeros((len(values), len(moduli)), int), np.argsort(order)
    for u, s, v, rows, columns, charge in parts:
        new, places = places[: len(s)], places[len(s) :]
        left[new[:, None], rows], right[new[:, None], columns], labels[new] = u.T, v, charge
    return Schmidt(left.T, values[order], right, labels)


def _from_site_zero(root: Node, moduli: tuple[int, ...]) -> Node:
    """The same state of a ring, as a tree that starts at site 0.

    The root moves along the tree until its second child starts there; its children then swap.
    """
    if root.start == 0:
        return root
    length = root.sites
    (a, b), psi = root.children, root.tensor[:, :, 0]
    while b.start and a.start:
        if (-a.start) % length > a.sites:  # site 0 lies inside b
            a, b, psi = b, a, psi.T
        first, second = a.children
        whole = a.tensor @ psi
        if (-a.start) % length <= first.sites:
            a, pair, whole = first, (second, b), whole.transpose(1, 2, 0)
        else:
            a, pair, whole = second, (b, first), whole.transpose(2, 0, 1)
        rows = pair_charges(pair[0].charges, pair[1].charges)
        cut = schmidt(whole.reshape(len(rows), -1), rows, moduli)
        b, psi = joined(*pair, cut.charges, cut.left), (cut.values[:, None] * cut.right).T
    if a.start:
        a, b, psi = b, a, psi.T
    return joined(a, b, root.charges, psi)

"""The entanglement entropy at every cut.

Going down the tree, the state is held as psi[l, node, r], where l and r are Schmidt bases of all
that lies to the left and to the right. One Schmidt decomposition between the node's children gives
the entropy of that cut, and psi for each child.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.kernels.dense import eigh
from ..linalg.kernels.tensors import leading_triplets
from ..linalg.sectors import classify
from ..rg.walk import fold
from .network import Node, joined, pair_charges

_NEGLIGIBLE = 1e-14  # weight of a Schmidt state, near the rounding of the density matrix
_TAIL = 1e-10  # the weight that a cut may drop, once it has kept the states that were asked for
_LARGE = 2**19  # numbers in psi[l, a, b, r], beyond which it pays to open one site at a time
_FEW_SITES = 8


class Schmidt(NamedTuple):
    """matrix = left diag(values) right."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray
    charges: np.ndarray  # of the columns of `left`


def entropies(root: Node, moduli: tuple[int, ...], rank: int) -> tuple[np.ndarray, float]:
    """The entropy of the first 1, 2, ... L - 1 sites, and the largest weight lost on the way.

    Each cut passes on `rank` Schmidt states, and more while they have any weight, up to four times
    the states of the largest node.
    """
    most = max(rank, 4 * fold(root, lambda node, *below: max([len(node.charges), *below])))
    root = _from_site_zero(root, moduli)
    result, lost = np.zeros(root.sites - 1), 0.0
    pending: list[tuple[Node, np.ndarray, np.ndarray]]
    pending = [(root, np.ones((1, 1, 1)), np.zeros((1, len(moduli)), dtype=int))]
    while pending:
        node, psi, charges = pending.pop()
        if not node.children:
            continue
        node = _peeled(node, psi, moduli)
        a, b = node.children
        whole = node.tensor.reshape(-1, node.tensor.shape[2]) @ psi
        rows = pair_charges(charges, a.charges)
        cut = schmidt(whole.reshape(len(rows), -1), rows, moduli)
        weights = cut.values**2 / (cut.values @ cut.values)
        result[a.start + a.sites - 1] = max(0.0, -weights @ np.log(weights))
        needed = int(np.count_nonzero(np.cumsum(weights[::-1]) > _TAIL))
        kept = min(max(rank, needed), most)
        lost = max(lost, weights[kept:].sum())
        values = cut.values[:kept]
        on_left = np.multiply(cut.left[:, :kept], values, order="C").reshape(
            len(psi), -1, len(values)
        )
        on_right = (values[:, None] * cut.right[:kept]).reshape(len(values), len(b.charges), -1)
        pending += [(a, on_left, charges), (b, on_right, cut.charges[:kept])]
        del whole, cut
    return result, lost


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
            parts.append((*leading_triplets(part[:, columns], _NEGLIGIBLE), rows, columns, charge))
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

"""The entanglement entropy at every cut.

Going down the tree, the state is held as psi[l, node, r], where l and r are Schmidt bases of all
that lies to the left and to the right. One Schmidt decomposition between the node's children gives
the entropy of that cut, and psi for each child.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.sectors import classify
from ..linalg.spectrum import eigh
from ..rg.walk import fold
from .network import Node, joined, pair_charges

_NEGLIGIBLE = 1e-14  # weight of a Schmidt state, near the rounding of the density matrix


class Schmidt(NamedTuple):
    """matrix = left diag(values) right."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray
    charges: np.ndarray  # of the columns of `left`


def entropies(root: Node, moduli: tuple[int, ...], rank: int) -> tuple[np.ndarray, float]:
    """The entropy of the first 1, 2, ... L - 1 sites, and the largest weight lost on the way.

    At most `rank` Schmidt states are passed on from each cut, or four times the states of the
    largest node if that is more: that is all of them on an open comb.
    """
    rank = max(rank, 4 * fold(root, lambda node, *below: max([len(node.charges), *below])))
    root = _from_site_zero(root, moduli)
    result, lost = np.zeros(root.sites - 1), 0.0
    pending: list[tuple[Node, np.ndarray, np.ndarray]]
    pending = [(root, np.ones((1, 1, 1)), np.zeros((1, len(moduli)), dtype=int))]
    while pending:
        node, psi, charges = pending.pop()
        if not node.children:
            continue
        a, b = node.children
        whole = node.tensor.reshape(-1, node.tensor.shape[2]) @ psi
        rows = pair_charges(charges, a.charges)
        cut = schmidt(whole.reshape(len(rows), -1), rows, moduli)
        weights = cut.values**2 / (cut.values @ cut.values)
        result[a.start + a.sites - 1] = max(0.0, -weights @ np.log(weights))
        lost = max(lost, weights[rank:].sum())
        values = cut.values[:rank]
        on_left = (cut.left[:, :rank] * values).reshape(len(psi), -1, len(values))
        on_right = (values[:, None] * cut.right[:rank]).reshape(len(values), len(b.charges), -1)
        pending += [(a, on_left, charges), (b, on_right, cut.charges[:rank])]
    return result, lost


def schmidt(matrix: np.ndarray, charges: np.ndarray, moduli: tuple[int, ...]) -> Schmidt:
    """The decomposition of a state, sector by sector, with the largest value first."""
    fusion = classify(charges, moduli)
    lefts, values, rights, labels = [], [], [], []
    for sector, charge in enumerate(fusion.sectors.charges):
        rows = np.flatnonzero(fusion.table == sector)
        part = matrix[rows]
        columns = np.flatnonzero(part.any(axis=0))
        if not len(columns):
            continue
        u, s, v = _leading_triplets(part[:, columns])
        lefts.append(np.zeros((len(matrix), len(s)), matrix.dtype))
        rights.append(np.zeros((len(s), matrix.shape[1]), matrix.dtype))
        lefts[-1][rows], rights[-1][:, columns] = u, v
        values.append(s)
        labels += [charge] * len(s)
    order = np.argsort(-np.concatenate(values), kind="stable")
    return Schmidt(
        np.hstack(lefts)[:, order],
        np.concatenate(values)[order],
        np.vstack(rights)[order],
        np.array(labels, dtype=int)[order],
    )


def _leading_triplets(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The singular triplets that matter, from the smaller density matrix: faster than an SVD."""
    if len(matrix) > matrix.shape[1]:
        v, s, u = _leading_triplets(matrix.T)
        return u.T, s, v.T
    weights, u = eigh(matrix @ matrix.conj().T)
    matters = weights > _NEGLIGIBLE
    s, u = np.sqrt(weights[matters]), u[:, matters]
    return u, s, u.conj().T @ matrix / s[:, None]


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

"""The reduced density matrix of a few sites anywhere.

Its elements are the expectation values of the products of units |a><b|, one on each site. They are
evaluated at the node that parts the sites most evenly, so that no branch holds more than half:
operators are raised from the two below, and density matrices are passed down from the one above.

For fermions, the basis state |a b ...> has its particles created in the order of the sites.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.kernels.tensors import applied
from ..rg.walk import Recursion, fold, unwind
from .network import Node, lifted, on_site

MAX_DIMENSION = 256


class _Stack(NamedTuple):
    """One matrix for each product of units on some sites, of which the last varies fastest."""

    sites: list[int]
    matrices: np.ndarray
    odd: np.ndarray


def of_tree(
    root: Node, sites: Sequence[int], d: int, parity: np.ndarray | None
) -> tuple[list[int], np.ndarray]:
    """The sites in the order of the tree, and their density matrix.

    Strings of fermions start where the root does.
    """
    signs = np.ones(d, int) if parity is None else parity
    units, changes = np.eye(d * d).reshape(-1, d, d), (signs[:, None] != signs).ravel()
    parities = {} if parity is None else _parities(root, parity)

    def held(node: Node) -> int:
        return sum((site - node.start) % root.sites < node.sites for site in sites)

    def rise(node: Node) -> Recursion[_Stack]:
        if not node.children:
            return _Stack([node.start % root.sites], on_site(node, units), changes)
        a, b = node.children
        if not held(a) or not held(b):
            side = int(not held(a))
            stack = yield rise(node.children[side])
            matrices = stack.matrices
            if side and stack.odd.any():
                shape = len(matrices), len(node.charges), len(node.charges)
                matrices = np.empty(shape, np.result_type(matrices, node.tensor))
                for odd, string in (False, None), (True, np.diag(parities[a])):
                    own = stack.odd == odd
                    matrices[own] = lifted(node, 1, stack.matrices[own], string)
                return stack._replace(matrices=matrices)
            return stack._replace(matrices=lifted(node, side, matrices))
        first, second = (yield rise(a)), (yield rise(b))
        parts = [
            lifted(node, 0, first.matrices * parities[a] if odd else first.matrices, matrix)
            for matrix, odd in zip(second.matrices, second.odd, strict=True)
        ]
        return _joined(first, second, np.stack(parts, axis=1))

    def passed(node: Node, side: int, density: np.ndarray, odd: bool, other: _Stack) -> np.ndarray:
        """The density matrices of one child, with each matrix of `other` on its sibling."""
        ket, bra, results = node.tensor @ density, node.tensor.conj(), []
        for matrix, own in zip(other.matrices, other.odd, strict=True):
            # The left child has the string of the right one, which is odd if the rest is.
            strung = own != odd if side else own
            image = ket * parities[node.children[0]][:, None, None] if strung else ket
            if other.sites:
                image = applied(image, matrix, None) if side else applied(image, None, matrix)
            results.append(np.tensordot(image, bra, ([1 - side, 2], [1 - side, 2])))
        return np.array(results)

    node, above = root, _Stack([], np.ones((1, 1, 1)), np.zeros(1, bool))
    nothing = above
    while node.children:
        side = int(held(node.children[1]) > held(node.children[0]))
        child, sibling = node.children[side], node.children[1 - side]
        other = unwind(rise(sibling)) if held(sibling) else nothing
        each = zip(above.matrices, above.odd, strict=True)
        densities = (passed(node, side, density, odd, other) for density, odd in each)
        if 2 * held(child) <= len(sites):
            break
        node, above = child, _joined(above, other, np.array(list(densities)))
    else:
        child, other, densities = node, nothing, (matrix[None] for matrix in above.matrices)
    below = unwind(rise(child))
    values = np.array([np.tensordot(part, below.matrices, ([1, 2], [2, 1])) for part in densities])

    found = above.sites + other.sites + below.sites
    order = sorted(range(len(found)), key=lambda n: (found[n] - root.start) % root.sites)
    tensor = values.reshape([d] * 2 * len(found))
    tensor = tensor.transpose([2 * n + 1 for n in order] + [2 * n for n in order])
    # A unit took on the strings of those to its right, which a matrix element does not have.
    odd = _odd_sites(signs, len(found)).astype(int)
    later = np.cumsum(odd[:, ::-1], axis=1)[:, ::-1] - odd
    swaps = (odd * later).sum(axis=1)[:, None] + odd @ later.T
    return [found[n] for n in order], tensor.reshape(len(odd), -1) * (1 - 2 * (swaps % 2))


def of_vector(
    vector: np.ndarray, sites: Sequence[int], d: int, length: int, parity: np.ndarray | None
) -> np.ndarray:
    """The density matrix of ascending sites."""
    tensor, passed = vector.reshape([d] * length), np.ones([1] * length)
    if parity is not None:  # each of `sites` moves to the front, past the others on its left
        for site in range(length):
            own = parity.reshape([d if n == site else 1 for n in range(length)])
            if site in sites:
                tensor = tensor * np.where(own < 0, passed, 1)
            else:
                passed = passed * own
    rows = np.moveaxis(tensor, sites, range(len(sites))).reshape(d ** len(sites), -1)
    return rows @ rows.conj().T


def reordered(
    matrix: np.ndarray, have: list[int], want: list[int], d: int, parity: np.ndarray | None
) -> np.ndarray:
    """The density matrix of the sites `have`, for the same sites in the order `want`."""
    places, count = [have.index(site) for site in want], len(have)
    if parity is not None:
        odd, signs = _odd_sites(parity, count), np.ones(len(matrix))
        for a, b in itertools.combinations(places, 2):
            signs[odd[:, a] & odd[:, b] & (a > b)] *= -1
        matrix = matrix * np.outer(signs, signs)
    tensor = matrix.reshape([d] * 2 * count).transpose(places + [count + n for n in places])
    return tensor.reshape(matrix.shape)


def basis_parities(parity: np.ndarray, counted: Sequence[bool]) -> np.ndarray:
    """For each basis state of some sites, the parity of those that are `counted`."""
    return functools.reduce(np.kron, [parity if own else abs(parity) for own in counted])


def _odd_sites(parity: np.ndarray, count: int) -> np.ndarray:
    """For each basis state of `count` sites, which of them are odd."""
    return (parity < 0)[np.indices([len(parity)] * count).reshape(count, -1).T]


def _joined(first: _Stack, second: _Stack, matrices: np.ndarray) -> _Stack:
    odd = (first.odd[:, None] != second.odd).ravel()
    return _Stack(first.sites + second.sites, matrices.reshape(len(odd), *matrices.shape[2:]), odd)


def _parities(root: Node, parity: np.ndarray) -> dict[Node, np.ndarray]:
    """The parity of each state of each node: that of its largest component."""
    found: dict[Node, np.ndarray] = {}

    def visit(node: Node, *below: np.ndarray) -> np.ndarray:
        rows = np.outer(*below).ravel() if below else parity.astype(float)
        found[node] = rows[abs(node.tensor.reshape(len(rows), -1)).argmax(axis=0)]
        return found[node]

    fold(root, visit)
    return found

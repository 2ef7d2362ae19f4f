"""Many products of a few site operators at once.

A product is evaluated at the lowest node that holds all its sites. Below that node, products that
agree on a child's sites share one raised operator.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.tensors import applied, raised
from ..rg.walk import Recursion, unwind
from .network import Node, child_densities, on_site


class Products(NamedTuple):
    """Product t is that of `matrices[factors[t, k]]` on `sites[t, k]`, for k from left to right."""

    matrices: np.ndarray  # (matrices, d, d)
    factors: np.ndarray  # (products, k)
    sites: np.ndarray  # (products, k)

    def by_site(self, t: int) -> dict[int, np.ndarray]:
        """Product t, with the factors on one site multiplied."""
        found: dict[int, np.ndarray] = {}
        for site, matrix in zip(
            self.sites[t].tolist(), self.matrices[self.factors[t]], strict=True
        ):
            found[site] = found[site] @ matrix if site in found else matrix
        return found


class _Open(NamedTuple):
    """The products that have some of their sites in a node, but not all."""

    products: np.ndarray
    counts: np.ndarray  # of their factors in the node
    which: np.ndarray  # of `operators` each one is there
    operators: list[np.ndarray]


def expectations(root: Node, products: Products) -> np.ndarray:
    """The expectation value of each product."""
    total, k = products.sites.shape
    values = np.zeros(total, complex)
    order = np.argsort(products.sites.ravel(), kind="stable")
    bounds = np.searchsorted(products.sites.ravel()[order], np.arange(root.sites + 1))

    def leaf(node: Node, density: np.ndarray) -> _Open:
        here = np.unique(order[bounds[node.start] : bounds[node.start + 1]] // k)
        acts = products.sites[here] == node.start
        code = np.where(acts, products.factors[here] + 1, 0)
        # The same factors give the same operator, wherever they stand in their product.
        code = np.take_along_axis(code, np.argsort(~acts, axis=1, kind="stable"), axis=1)
        code = code @ (len(products.matrices) + 1) ** np.arange(k)
        _, firsts, which = np.unique(code, return_index=True, return_inverse=True)
        operators = [on_site(node, products.by_site(t)[node.start]) for t in here[firsts]]
        counts = acts.sum(axis=1)
        whole = counts == k
        values[here[whole]] = [np.trace(operators[w] @ density) for w in which[whole]]
        return _Open(here[~whole], counts[~whole], which[~whole], operators)

    def visit(node: Node, density: np.ndarray) -> Recursion[_Open]:
        if not node.children:
            return leaf(node, density)
        on_a, on_b = child_densities(node.tensor @ density, node.tensor.conj())
        a = yield visit(node.children[0], on_a)
        b = yield visit(node.children[1], on_b)
        here = np.union1d(a.products, b.products)
        counts, which = np.zeros(len(here), int), np.full((2, len(here)), -1)  # -1: the identity
        for row, part in zip(which, (a, b), strict=True):
            places = np.searchsorted(here, part.products)
            counts[places] += part.counts
            row[places] = part.which
        whole = counts == k
        if whole.any():
            values[here[whole]] = _joined(node, density, a, b, which[:, whole])
        of_a, of_b = which[:, ~whole]
        code = (of_a + 1) * (len(b.operators) + 1) + of_b
        _, firsts, shared = np.unique(code, return_index=True, return_inverse=True)
        left, right = [*a.operators, None], [*b.operators, None]
        operators = [raised(node.tensor, left[of_a[t]], right[of_b[t]]) for t in firsts]
        return _Open(here[~whole], counts[~whole], shared, operators)

    unwind(visit(root, np.ones((1, 1))))
    return values


def _joined(node: Node, density: np.ndarray, a: _Open, b: _Open, which: np.ndarray) -> np.ndarray:
    """<A (x) B> for the pairs of operators `which`, applying those of the side that has fewer."""
    ket, bra = node.tensor @ density, node.tensor.conj()
    (few, of_few), (many, of_many) = (np.unique(row, return_inverse=True) for row in which)
    if len(few) > len(many):
        ket, bra = ket.transpose(1, 0, 2), bra.transpose(1, 0, 2)
        a, b, few, of_few, many, of_many = b, a, many, of_many, few, of_few
    halves = [
        np.tensordot(bra, applied(ket, a.operators[w], None), ([0, 2], [0, 2])).ravel() for w in few
    ]
    table = np.array(halves) @ np.array([b.operators[w].ravel() for w in many]).T
    return table[of_few, of_many]  # type: ignore[no-any-return]

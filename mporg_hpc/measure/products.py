"""Many products of a few site operators at once.

A product is evaluated at the lowest node that holds all its sites. Below that node, products that
agree on a child's sites share one raised operator.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.kernels.tensors import raised
from ..rg.walk import Recursion, unwind
from .network import Node, child_densities, lifted, on_site, pair_values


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
    operators: np.ndarray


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
        bare = [products.by_site(t)[node.start] for t in here[firsts]]
        operators = on_site(node, np.reshape(bare, (-1, *products.matrices.shape[1:])))
        counts = acts.sum(axis=1)
        whole = counts == k
        values[here[whole]] = np.einsum("tij,ji->t", operators, density)[which[whole]]
        return _Open(here[~whole], counts[~whole], which[~whole], operators)

    def visit(node: Node, density: np.ndarray) -> Recursion[_Open]:
        if not node.children:
            return leaf(node, density)
        ket, bra = node.tensor @ density, node.tensor.conj()
        on_a, on_b = child_densities(ket, bra)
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
            (x, row), (y, column) = (np.unique(w[whole], return_inverse=True) for w in which)
            values[here[whole]] = pair_values(ket, bra, a.operators[x], b.operators[y])[row, column]
        of_a, of_b = which[:, ~whole]
        code = (of_a + 1) * (len(b.operators) + 1) + of_b
        _, firsts, shared = np.unique(code, return_index=True, return_inverse=True)
        operators = _raised(node, a.operators, b.operators, of_a[firsts], of_b[firsts])
        return _Open(here[~whole], counts[~whole], shared, operators)

    unwind(visit(root, np.ones((1, 1))))
    return values


def _raised(
    node: Node, a: np.ndarray, b: np.ndarray, of_a: np.ndarray, of_b: np.ndarray
) -> np.ndarray:
    """a[of_a] (x) b[of_b] in the node's states. The number -1 stands for the identity."""
    kept = node.tensor.shape[2]
    result = np.empty((len(of_a), kept, kept), np.result_type(a, b, node.tensor))
    for side, (stack, own, other) in enumerate([(a, of_a, of_b), (b, of_b, of_a)]):
        if (alone := other < 0).any():
            result[alone] = lifted(node, side, stack[own[alone]])
    for t in np.flatnonzero((of_a >= 0) & (of_b >= 0)):
        result[t] = raised(node.tensor, a[of_a[t]], b[of_b[t]])
    return result

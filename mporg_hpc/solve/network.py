"""The measurements of a state that is a tree of isometries, however it was found."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..measure import correlations, density, entropy, moments, network
from ..measure.intervals import interval_weights
from ..measure.products import Products, expectations
from ..measure.spectra import Weights
from ..method import Method
from ..models.chain import Operators
from ..rg.block import Block
from .state import State


class NetworkState(State):
    """A solver sets `_root`, which has one state, and `_method`."""

    _root: Block
    _method: Method
    _solved_with: Operators | None = None  # if the tree has other charges than `chain`

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what can be made again: the tree of sites may be too deep to pickle."""
        again = "_tree", "_row", "_responding"
        return {name: value for name, value in vars(self).items() if name not in again}

    @functools.cached_property
    def _tree(self) -> network.Node:
        return network.site_tree(self._root, self._solved_with or self.chain.operators)

    @property
    def _entropy_arguments(self) -> tuple[network.Node, tuple[int, ...], int]:
        return self._tree, self._root.leg.sectors.moduli, max(64, 4 * self._method.states)

    @functools.cached_property
    def _cut_weights(self) -> list[Weights]:
        return entropy.cut_weights(*self._entropy_arguments)

    @functools.cached_property
    def _row(self) -> entropy.Row:
        return entropy.as_row(*self._entropy_arguments)

    def moments(self) -> dict[str, float]:
        return moments.moments(self._root, self.chain.operators)

    def _spectrum(self, start: int, stop: int) -> Weights:
        length = self.chain.length
        if not start:
            found = self._cut_weights[stop - 1]
        else:  # if the interval holds the row's ends, the rest of the ring does not
            first, last = sorted((cut - self._root.start) % length for cut in (start, stop))
            moduli = self._root.leg.sectors.moduli
            if first:
                found = interval_weights(self._row, first, last, moduli)
            else:
                found = Weights(self._row.cuts[last].weights, lost=self._row.lost)
        return found._replace(discarded=self.details.get("discarded_weight", 0.0))

    def _density(self, sites: list[int]) -> tuple[list[int], np.ndarray]:
        parity = self.chain.operators.parity
        order, matrix = density.of_tree(self._tree, sites, self.chain.model.dimension, parity)
        if parity is not None and self._root.start and self._wrap < 0:
            signs = density.basis_parities(parity, [site < self._root.start for site in order])
            matrix = matrix * np.outer(signs, signs)
        return order, matrix

    def _product(self, factors: Mapping[int, np.ndarray]) -> complex:
        return network.product_expectation(self._tree, factors)

    def _products(self, products: Products) -> np.ndarray:
        return expectations(self._tree, products)

    def _on_sites(self, matrix: np.ndarray) -> np.ndarray:
        return correlations.all_sites(self._tree, matrix)

    def _pairs(
        self,
        ends: np.ndarray,
        collect: correlations.Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
        second: np.ndarray | None = None,
    ) -> None:
        correlations.all_pairs(self._tree, ends, collect, inside, outside, second)

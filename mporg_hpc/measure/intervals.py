"""The entanglement of an inner interval, which grows from the left by one site at a time.

    l --[ psi ]-- r --[ site ]-- r'       l and r are Schmidt bases of what lies outside,
           |             |                and k is that of the interval. Each step joins
           k             s                k and s, and keeps their leading states.

psi has as many numbers as a bond has states to the fourth power, so it is held in charge blocks.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..linalg.kernels.tensors import leading_triplets
from ..linalg.sectors import Charge
from ..rg.target import reduced
from .entropy import Cut, Row, kept_count
from .spectra import NEGLIGIBLE, Weights

MAX_RANK = 1024
_RANK = 128  # states that are kept however small their weight
_NUMBERS = 2**25  # in psi, beyond which fewer states are kept

_Ends = tuple[Charge, Charge]  # the sectors of l and r
_Psi = dict[Charge, dict[_Ends, np.ndarray]]  # by the sector of k, blocks (k, l, r)


def interval_weights(row: Row, start: int, stop: int, moduli: tuple[int, ...]) -> Weights:
    """The spectrum of the places `start` to `stop - 1` of `row`, which touch neither end."""
    cut = row.cuts[start]
    blocks = {(q, q): np.diag(cut.values[own])[None] for q, own in _sectors(cut).items()}
    psi: _Psi = {(0,) * len(moduli): blocks}
    lost = row.lost
    for place in range(start, stop):
        site = list(_site_blocks(row, place))
        psi = dict(_grown(psi, site, moduli))
        weights = {q: sum((abs(b) ** 2).sum(axis=(1, 2)) for b in psi[q].values()) for q in psi}
        values = np.sort(np.concatenate(list(weights.values())))[::-1]
        width = max(sum(block[0].size for block in part.values()) for part in psi.values())
        kept = kept_count(values, _RANK, int(np.clip(_NUMBERS // width, _RANK, MAX_RANK)))
        if kept < len(values) and place < stop - 1:
            lost += values[kept:].sum()
            psi = {
                q: {ends: block[heavy] for ends, block in psi[q].items()}
                for q in psi
                if (heavy := weights[q] >= values[kept - 1]).any()
            }
    return Weights(values / values.sum(), lost=lost)


def _sectors(cut: Cut) -> dict[Charge, np.ndarray]:
    found = defaultdict(list)
    for state, charge in enumerate(cut.charges.tolist()):
        found[tuple(charge)].append(state)
    return {charge: np.array(states) for charge, states in found.items()}


def _site_blocks(row: Row, place: int) -> Iterator[tuple[int, _Ends, np.ndarray]]:
    """For each state of a site, the blocks of the matrix from the cut before it to that after."""
    before, after = row.cuts[place], row.cuts[place + 1]
    tensor, columns = row.sites[place] / before.values[:, None, None], _sectors(after)
    for left, rows in _sectors(before).items():
        for right, own in columns.items():
            part = tensor[rows][:, :, own]
            for state in np.flatnonzero(part.any(axis=(0, 2))).tolist():
                yield state, (left, right), np.ascontiguousarray(part[:, state])


def _grown(
    psi: _Psi, site: list[tuple[int, _Ends, np.ndarray]], moduli: tuple[int, ...]
) -> Iterator[tuple[Charge, dict[_Ends, np.ndarray]]]:
    """psi with one more site, sector by sector, in the Schmidt basis of the longer interval."""
    pieces = defaultdict(list)
    for old, blocks in psi.items():
        for (left, middle), block in blocks.items():
            for state, (before, right), matrix in site:
                if before == middle:
                    new = reduced([q - p for p, q in zip(left, right, strict=True)], moduli)
                    pieces[new].append(((old, state), (left, right), block, matrix))
    for new, found in pieces.items():
        heights = {key: len(block) for key, _, block, _ in found}
        shapes = {ends: (block.shape[1], matrix.shape[1]) for _, ends, block, matrix in found}
        rows, height = _slices(heights)
        columns, width = _slices({ends: a * b for ends, (a, b) in shapes.items()})
        whole = np.zeros((height, width), found[0][3].dtype)
        for key, ends, block, matrix in found:
            image = block.reshape(-1, len(matrix)) @ matrix
            whole[rows[key], columns[ends]] = image.reshape(len(block), -1)
        _, values, vectors = leading_triplets(whole, NEGLIGIBLE)
        if len(values):
            whole = values[:, None] * vectors
            yield new, {e: whole[:, columns[e]].reshape(-1, *shapes[e]) for e in shapes}


def _slices(sizes: dict) -> tuple[dict, int]:
    stops = np.cumsum(list(sizes.values())).tolist()
    parts = zip(sizes.items(), stops, strict=True)
    return {key: slice(stop - size, stop) for (key, size), stop in parts}, stops[-1]

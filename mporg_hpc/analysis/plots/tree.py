"""The tree that one sample's merges build, each merge drawn at the height of its binding energy."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...campaign import rebuild_sample
from ...errors import InputError
from ...solve import renormalize
from ..pool import PooledResults
from ..scans import varying
from .canvas import OKABE_ITO, caption
from .request import Request

Segment = list[tuple[float, float]]


def tree(request: Request) -> Figure:
    """Results files hold no trees, so the sample is renormalized again."""
    if isinstance(request.results, PooledResults):
        raise InputError("a tree belongs to one sample of one run: give one results file")
    if len(request.points) > 1:
        keys = ", ".join(varying(request.points))
        raise InputError(f"a tree belongs to one point: fix {keys} with --where KEY=VALUE")
    (point,) = request.points
    if not 0 <= request.sample < point.planned:
        raise InputError(f"sample {request.sample}: give one from 0 to {point.planned - 1}")
    chain, method = rebuild_sample(request.results, point, request.sample, request.job)
    if not method.renormalizes:
        raise InputError(
            f'algorithm = "{method.algorithm}" builds no tree: that takes 1, 2, 3 or 4'
        )
    merges = renormalize(chain, **{**vars(method), "sweeps": 0}).merges
    if not merges:
        raise InputError("this chain is solved whole, with no merge: it needs more sites")

    length = point.parameters["length"]
    binding = np.array([merge.binding for merge in merges])
    bound = binding[binding > 0] if (binding > 0).any() else np.ones(1)
    binding = np.where(binding > 0, binding, bound.min() / 4)  # a cut bond binds nothing
    margin = np.exp(0.04 * max(np.ptp(np.log(binding)), 1))  # a share of the axis
    floor = binding.max() * margin**2

    figure, ((axes,),) = request.panels(1, inches=(6.8, 3.2))
    segments = np.array(list(branches(merges, binding, floor, length)))
    request.record(
        axes,
        "merge",
        [point],
        [m.middle % length - 0.5 for m in merges],
        [m.binding for m in merges],
    )
    for shift in (0, length):  # on a ring, what leaves at the right comes back at the left
        axes.add_collection(LineCollection(list(segments - [shift, 0]), colors=OKABE_ITO[0]))
    if length <= 128:
        axes.plot(np.arange(length), np.full(length, floor), "o", color="black", markersize=2.5)
    shown = {key: point.parameters[key] for key in request.results.scanned}
    axes.set(yscale="log", xlabel="site $i$", ylabel="binding energy", xlim=(-0.5, length - 0.5))
    axes.set_ylim(floor * margin, binding.min() / margin)
    axes.set_title(caption({**shown, "sample": request.sample}))
    return figure


def branches(
    merges: Sequence[Any], heights: np.ndarray, floor: float, length: int
) -> Iterator[Segment]:
    """For each merge, a bar between its two blocks and a stem down to each.

    A block that no merge made is a group of sites, drawn as a bar on the floor.
    """
    tops: dict[tuple[int, int], tuple[float, float]] = {}  # by a block's start and size
    for merge, height in zip(merges, heights, strict=True):
        ends = []
        for start, stop in ((merge.start, merge.middle), (merge.middle, merge.stop)):
            offset, below = tops.get(
                (start % length, stop - start), ((stop - start - 1) / 2, floor)
            )
            if below == floor:
                yield [(start, floor), (stop - 1, floor)]
            yield [(start + offset, below), (start + offset, height)]
            ends.append(start + offset)
        yield [(ends[0], height), (ends[1], height)]
        top = sum(ends) / 2 - merge.start, height
        tops[merge.start % length, merge.stop - merge.start] = top

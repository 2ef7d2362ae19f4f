"""The noise floor of correlations, in a figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ...store import Point
from ..noise import floor
from .canvas import GUIDE
from .request import Request


def mark_floor(request: Request, axes: Axes, points: Sequence[Point], log: bool = False) -> None:
    """A line at the highest floor of the points; with `log`, at its logarithm. The axis reaches
    down to it unless that would leave the data under half of the height."""
    height = max(map(floor, points))
    if height <= 0:
        return
    shown = request.heights(axes)
    near = log or axes.get_yscale() == "log"
    logs = shown if log else np.log(shown[shown > 0])
    near = near and len(logs) > 0 and logs.min() - np.log(height) <= max(np.ptp(logs), 7)
    remark = "" if near else " (off scale)" if len(shown) else ": no value is over it"
    label = f"noise floor, {height:.1g}{remark}"
    look = {**GUIDE, "linestyle": ":", "linewidth": 1.2, "label": label}
    y = np.log(height) if log else height
    if near:
        request.record(axes, "noise floor", points, [np.nan], [y])
        axes.axhline(y, **look)
    else:
        axes.plot([], [], **look)


def frame_means(request: Request, axes: Axes, decades: float = np.inf) -> None:
    """Fit a logarithmic axis to the values: an error band that nears zero would stretch it."""
    shown = request.heights(axes)
    shown = shown[shown > 0]
    if len(shown) and shown.min() < shown.max():
        high = shown.max()
        low = max(shown.min(), high * 10**-decades)
        margin = max((high / low) ** 0.05, 1.1)
        axes.set_ylim(low / margin, high * margin)

"""The scales and limits that a user sets, for every panel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from ... import validate
from ...errors import InputError
from .canvas import log_scale

SCALES = ("linear", "log")


@dataclass(frozen=True)
class View:
    xscale: str | None = None
    yscale: str | None = None
    xlim: Sequence[float | None] | None = None
    ylim: Sequence[float | None] | None = None

    def __post_init__(self) -> None:
        for name in "xscale", "yscale":
            if (scale := getattr(self, name)) is not None:
                object.__setattr__(self, name, validate.choice(name, scale, SCALES))
        for name in "xlim", "ylim":
            if (limits := getattr(self, name)) is None:
                continue
            if np.shape(limits) != (2,):
                raise InputError(f"{name} = {limits!r}: give two limits, as in (0, 1)")
            ends = [validate.number(name, end) for end in limits if end is not None]
            if len(set(ends)) < len(ends):
                raise InputError(f"{name} = {limits!r}: give two different limits")

    def apply(self, panels: Sequence[Axes], filled: Collection[Axes]) -> None:
        for axes in panels:
            if axes in filled:
                self._set(axes, "x")
                self._set(axes, "y")
            else:  # a logarithmic axis cannot be empty
                axes.set(xscale="linear", yscale="linear", xticks=[], yticks=[])

    def _set(self, axes: Axes, which: str) -> None:
        axis = getattr(axes, f"{which}axis")
        scale, limits = getattr(self, f"{which}scale"), getattr(self, f"{which}lim")
        if scale and scale != axis.get_scale():
            if scale == "log" and not axis.get_data_interval()[1] > 0:
                raise InputError(f"{which}scale = log: no value of {which} is positive")
            axes.set(**{f"{which}scale": scale})
            axes.autoscale(axis="x" if which == "x" else "y")
        logarithmic = axis.get_scale() == "log"
        if limits is not None:
            if logarithmic and any(end is not None and end <= 0 for end in limits):
                raise InputError(
                    f"{which}lim: this axis is logarithmic; give positive limits, or "
                    f"{which}scale = linear"
                )
            axes.set(**{f"{which}lim": tuple(limits)})
        low, high = sorted(axis.get_view_interval())
        narrow = logarithmic and 1e-3 < low < high < min(300 * low, 1e5)
        if narrow and not isinstance(axis.get_major_locator(), FixedLocator):
            log_scale(axes, which)

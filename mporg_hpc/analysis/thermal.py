"""The Griffiths exponent from thermodynamics: S ~ C ~ T^(1/z) at low temperature."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..store import Point
from ..store.temperatures import temperatures_of
from .averages import values
from .curves import resampled
from .distances import RARE
from .fits import Data, Fitted, line
from .statistics import Estimate, Floats

POWER_LAWS = ("thermal_entropy", "specific_heat")
LOW = 0.1  # a temperature is low once the column has fallen to this share of its peak
STEADY = 0.25  # by how much the power may differ between the colder and the warmer half


class Tail(NamedTuple):
    """The logarithm of a column at low temperatures."""

    temperatures: Floats
    data: Data

    def at(self, kept: Any) -> "Tail":
        return Tail(self.temperatures[kept], self.data.at(kept))

    @property
    def is_shallow(self) -> bool:
        """Whether it falls so little that the powers of ln(T) at a transition could pass for it."""
        return bool(np.ptp(self.data.y) < np.log(20))

    def colder(self) -> "Tail":
        """Without the warmest third."""
        return self.at(slice(None, len(self.temperatures) * 2 // 3))


def thermal_columns(job: Mapping[str, Any], point: Point) -> dict[str, Floats]:
    """The temperatures of each column that has them as its axis."""
    axes = {name: temperatures_of(job, name, shape) for name, shape in point.columns.items()}
    return {name: axis for name, axis in axes.items() if axis is not None}


def low_tail(point: Point, name: str, temperatures: Floats) -> Tail:
    """From well under the peak down to where few samples still have a level. Raises InputError
    unless one power of the temperature holds there."""
    data = resampled(point, values(point, name))
    y = np.nan_to_num(data.y)
    if not data.error.max() > 1e-9 * y.max():
        raise InputError("the samples do not differ, so they have no rare regions")
    warmest = int(np.argmax(y > LOW * y.max()))
    sure = (data.error < RARE * y)[:warmest]
    kept = np.flatnonzero(np.logical_and.accumulate(sure[::-1])[::-1])
    if len(kept) < 6 or temperatures[kept[-1]] < 30 * temperatures[kept[0]]:
        raise InputError(
            "it needs six temperatures over a factor of 30, well under the peak and with "
            f"errors under {RARE:.0%}"
        )
    tail = Tail(temperatures[kept], data.at(kept).log())
    middle = len(kept) // 2
    cold, warm = (
        line(np.log(half.temperatures), half.data).estimate(1)
        for half in (tail.at(slice(None, middle + 1)), tail.at(slice(middle - 1, None)))
    )
    if min(cold.mean, warm.mean) <= 0 or abs(np.log(cold.mean / warm.mean)) > STEADY:
        raise InputError("it follows no single power of the temperature")
    return tail


def fit_tail(tail: Tail, bent: bool) -> Fitted:
    """ln y = a + ln(T) / z, and if `bent` also + b y / y_max: rare regions that touch."""
    bend = np.exp(tail.data.y - tail.data.y.max()) if bent else None
    best = line(np.log(tail.temperatures), tail.data, bend, 0.5)
    inverse, error = best.estimate(1)
    return Fitted(Estimate(1 / inverse, error / inverse**2), best)

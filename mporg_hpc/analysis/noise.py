"""The noise floor: the magnitude under which a sample's correlations are not data."""

import numpy as np
from scipy.special import ndtr

from ..store import Point
from .averages import uncorrected
from .statistics import Floats

COLUMN = "correlation_floor"
ROUNDING = 1e-16  # the floor of samples that do not state one
LOST = 0.02  # the share of pairs that may lie under the floor in a typical correlation


def has_floor(name: str) -> bool:
    """Whether a name of the summary is a correlation, or its logarithm."""
    name = name.removeprefix("log_").removeprefix("typical_")
    kinds = ("correlation_", "end_to_end_", "string_order", "dimer_correlations")
    return name != COLUMN and name.startswith(kinds)


def floors(level: Point) -> Floats:
    """The floor of each sample of one level, without the failed ones."""
    if COLUMN not in level.columns:
        return np.full(len(uncorrected(level, "flags")), ROUNDING)
    stated = uncorrected(level, COLUMN)
    return np.where(np.isnan(stated), ROUNDING, stated)


def floor(point: Point) -> float:
    """The floor of a mean. A correction replaces the noise of the cheap level by its own."""
    found = floors(point.correction or point)
    return float(found.mean()) if len(found) else ROUNDING


@np.errstate(divide="ignore", invalid="ignore")
def typical_is_resolved(point: Point, name: str) -> np.ndarray:
    """At which distances the column `name`, a mean of logarithms, is clear of the floor.

    Pairs under the floor raise that mean long before it gets there itself. A sample holds only
    their mean, but it has about L / r independent pairs, so the scatter of the means between
    samples gives that of the pairs within one.
    """
    level = point.correction or point
    logs = uncorrected(level, name)
    if not len(logs):
        return np.zeros(logs.shape[1], dtype=bool)
    distance = np.arange(logs.shape[1])
    starts = point.parameters["length"] - distance * (point.parameters["boundary"] != "periodic")
    within = logs.std(axis=0) * np.sqrt(starts / np.maximum(distance, 1))
    depth = np.log(floors(level))[:, None] + 1e-6 - logs  # a clamped value counts as under
    clear = ndtr(depth / within).mean(axis=0) <= LOST
    for parity in (1, 2):  # values that have all sunk to the floor scatter no more
        clear[parity::2] = np.logical_and.accumulate(clear[parity::2])
    return clear

"""Laws in the length of the chain.

    beta_over_nu   [m^2] ~ L^(-2 beta/nu) at a critical point
    psi            sigma ~ L^psi there, where sigma is the standard deviation of ln(gap)
    z              sigma -> z pi / sqrt(6) in a Griffiths phase, where gaps follow Frechet

Unlike the mean of ln(gap), sigma does not depend on the unit of energy.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..job.keys import method_keys
from ..store import Point
from .averages import Levels, offers
from .curves import Curve, curves_of
from .fits import FREE, Data, Fit, Fitted, fit, line
from .scans import Axis
from .statistics import Estimate, Floats

OMEGA = 0.5  # at infinite randomness, corrections go as 1 / ln(gap)
UNRESOLVED = 0.002  # the share of gaps that may be unresolved, and count as the smallest resolved
GRIFFITHS_PRIOR = 3.0  # of b in 1/z(L) = 1/z + b L^(-2/3)
WIDTH = math.pi / math.sqrt(6)  # sigma / z


class Place(NamedTuple):
    """A value on the axis, and its departure in each bootstrap replica."""

    value: float
    noise: Any = 0.0


def is_blurred(point: Point) -> bool:
    """Whether too many gaps are unresolved. Under a correction only its own gaps count: whatever
    stands in for a cheap one drops out of the corrected mean."""
    cheap, _, good = Levels.of(point, "log_gap")
    logs = cheap if good is None else good
    return len(logs) > 0 and bool(np.isinf(logs).mean() > UNRESOLVED)


def blurred_note(points: Sequence[Point]) -> list[str]:
    """Which points `gap_widths` leaves out, and the key that would bring them in."""
    blurred = [point for point in points if offers(point, "log_gap") and is_blurred(point)]
    if not blurred:
        return []
    lengths = ", ".join(map(str, sorted({point.parameters["length"] for point in blurred})))
    note = f"psi and z leave out the points with unresolved gaps, at length {lengths}"
    method = method_keys((blurred[0].correction or blurred[0]).parameters)
    if method["precision"] == "high" or method["algorithm"] in ("exact", "sdrg"):
        return [f"{note}; their ground level may be degenerate"]
    return [f'{note}; set {"correction" if blurred[0].correction else "method"}.precision = "high"']


def _filled(logs: Floats) -> Floats:
    """An unresolved gap counts as the smallest resolved one."""
    lost = np.isinf(logs)
    return np.where(lost, 0.0 if lost.all() else logs[~lost].min(), logs)


def gap_widths(points: Sequence[Point], axis: Axis) -> list[Curve]:
    """The standard deviation of ln(gap), wherever the gaps are resolved and differ."""

    def terms(point: Point) -> list[Floats]:
        cheap, places, good = Levels.of(point, "log_gap")
        if good is None:
            levels = Levels(_filled(cheap))
        else:
            # The closer a stand-in is to the good values, the less noise it adds.
            good, lost = _filled(good), np.isinf(cheap)
            if lost[places].any():
                cheap = np.where(lost, good[lost[places]].mean(), cheap)
            levels = Levels(_filled(cheap), places, good)
        middle = levels.cheap.mean()
        return [levels.values(lambda x: x - middle), levels.values(lambda x: (x - middle) ** 2)]

    usable = [point for point in points if offers(point, "log_gap") and not is_blurred(point)]
    curves = curves_of(usable, axis, lambda first, second: np.sqrt(second - first**2), terms)
    curves = [curve.at(curve.x[curve.error > 1e-7]) for curve in curves]
    return [curve for curve in curves if len(curve.x)]


def reaches(curve: Curve, place: Place | None) -> bool:
    inside = place is None or curve.x[0] <= place.value <= curve.x[-1]
    return bool(inside and (curve.u > 0).all())


def logarithms(curves: Sequence[Curve], place: Place | None) -> tuple[Floats, Data]:
    """The lengths, and the logarithm of each curve at a place; with none, at its only point."""
    rows = []
    for curve in curves:
        data = curve.data.log()
        if place is None or len(curve.x) == 1:
            rows.append((data.y[0], data.error[0], data.noise[:, 0]))
            continue
        smooth = PchipInterpolator(curve.x, data.y)
        shares = np.array([np.interp(place.value, curve.x, row) for row in np.eye(len(curve.x))])
        noise = data.noise @ shares + smooth(place.value, 1) * place.noise
        rows.append((smooth(place.value), data.error @ shares, noise))
    y, error, noise = map(np.array, zip(*rows, strict=True))
    return np.array([float(curve.length) for curve in curves]), Data(y, error, noise.T)


def power_law(
    curves: Sequence[Curve], place: Place | None = None, omega: float | None = None
) -> Fit:
    """ln y = a + power ln L, and with `omega` also + b L^-omega, where b = 0 +- 1."""
    length, data = logarithms(curves, place)
    bend = length**-omega if omega and data.noisy else None
    return line(np.log(length), data, bend, 1.0)


def fit_z(curves: Sequence[Curve], bent: bool) -> Fitted:
    """Extrapolate 1/z(L), or else take it from the longest chain.

    It approaches 1/z as L^(-1/2) while the chain is shorter than the correlation length, and as
    ln(L) / L far beyond. The power 2/3 lies between. That choice leaves a third of the
    extrapolation in doubt, which the error includes.
    """
    length, widths = logarithms(curves if bent else curves[-1:], None)
    rate = WIDTH * np.exp(-widths.y)
    data = Data(rate, rate * widths.error, -rate * widths.noise)
    small = length ** (-2 / 3) * bent
    best = fit(lambda p: p[0] + p[1] * small, np.zeros(2), data, [FREE, GRIFFITHS_PRIOR])
    inverse, error = best.estimate(0)
    error = math.hypot(error, best.values[1] * small[-1] / 3)
    return Fitted(Estimate(1 / inverse, error / inverse**2), best)

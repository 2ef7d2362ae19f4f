"""Critical exponents, from how disorder averages change with the length.

    critical_point, nu   the collapse of the Binder cumulants, or else of [m^2]
    beta_over_nu         [m^2] ~ L^(-2 beta/nu) at the critical point
    psi                  sigma ~ L^psi there, where sigma is the standard deviation of ln(gap)
    z                    sigma -> z pi / sqrt(6) in a Griffiths phase, where gaps follow Frechet

Unlike the mean of ln(gap), sigma does not depend on the unit of energy.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from .. import validate
from ..errors import InputError
from ..store import Point
from .averages import Levels, offers, order_parameters, succeeded
from .collapse import fit_collapse
from .curves import Curve, binder_curves, curves_of, observable_curves
from .fits import FREE, Data, Fit, fit, line
from .pool import Source, opened
from .scans import Axis, choose_axis, group, length_axis, model_axes, select, varying
from .statistics import Estimate, Floats

OMEGA = 0.5  # at infinite randomness, corrections go as 1 / ln(gap)
POOR = 0.01  # a fit's quality, below which it carries a warning
UNRESOLVED = 0.002  # the share of gaps that may be unresolved, and count as the smallest resolved
ACTIVATED = 0.35  # sigma grows as L^(1/2) at and beyond a transition; in a Griffiths phase, less
GRIFFITHS_PRIOR = 3.0  # of b in 1/z(L) = 1/z + b L^(-2/3)
WIDTH = math.pi / math.sqrt(6)  # sigma / z


class Fitted(NamedTuple):
    estimate: Estimate
    fit: Fit


# Fits one exponent to some lengths, with corrections to scaling or without.
Fitter = Callable[[Sequence[Curve], bool], Fitted]


class Place(NamedTuple):
    """A value on the axis, and its departure in each bootstrap replica."""

    value: float
    noise: Any = 0.0


def exponents(
    results: Source,
    *,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    critical: float | None = None,
    omega: float = OMEGA,
) -> dict[str, Any]:
    """The exponents that a job allows, laid out like `mporg exponents --format json`.

    `axis` and `where` are as in `crossings`. Points that differ only in their length are taken as
    critical. In a scan, `critical` gives the critical point in place of the fitted one.
    `omega` is the exponent of the corrections to scaling. `notes` say what is missing, and why.
    """
    results = opened(results)
    points = [point for point in select(results, where) if succeeded(point).any()]
    if not points:
        raise InputError("exponents need finished samples, and these results have none")
    if validate.number("omega", omega) <= 0:
        raise InputError(f"omega = {omega}: give a positive exponent, such as 0.5 or 1")
    scan = None
    if axis is not None or critical is not None or model_axes(points):
        scan = choose_axis(points, axis)
        low, high = min(scan.coordinates.values()), max(scan.coordinates.values())
        if critical is not None and not low <= validate.number("critical", critical) <= high:
            raise InputError(f"critical = {critical}: {scan.key} runs from {low:g} to {high:g}")
    found, notes = [], []
    moving = ["length", *([scan.key] if scan else [])]
    for _, members in group(points, varying(points, but=moving)):
        family = Family(members, scan, omega)
        found += family.exponents(critical)
        notes += family.notes
    notes = list(dict.fromkeys(notes))
    if not found:
        raise InputError("these results give no exponent: " + "; ".join(notes))
    return {"complete": results.complete, "exponents": found, "notes": notes}


class Family:
    """Points that differ in their length, and along the `scan` if there is one."""

    def __init__(self, points: Sequence[Point], scan: Axis | None, omega: float) -> None:
        self.points, self.scan, self.omega = points, scan, omega
        self.axis = scan or length_axis(points)
        self.notes: list[str] = []
        self.orders = order_parameters(points[0])
        if not self.orders:
            self.notes.append('nu and beta_over_nu need "moments" in run.observables')
        self.widths, left_out = gap_widths(points, self.axis)
        self.notes += left_out

    def exponents(self, critical: float | None) -> list[dict[str, Any]]:
        if "length" not in varying(self.points):
            self.notes.append("all but z need two lengths or more: scan model.length")
            return list(self._griffiths())
        found = []
        known = None if critical is None else Place(critical)
        for name in self.orders:
            found += self._transition(name, known) if self.scan else self._beta(name, None)
        if known or not self.scan:
            found += self._psi(known)
        elif not self.orders:
            self.notes.append("psi needs the critical point: give it with --critical")
        griffiths = list(self._griffiths())
        if griffiths and not self.scan:
            for entry in found:
                entry["warnings"].append("the gaps are not those of an infinite-randomness point")
        return found + griffiths

    def _transition(self, name: str, known: Place | None) -> list[dict[str, Any]]:
        """All that follows from where one order parameter sets in."""
        observable, curves = f"binder_{name}", binder_curves(self.points, name, self.axis)
        moments = observable_curves(self.points, f"{name}2", self.axis)
        cumulant = len(curves) == len(moments)
        if not cumulant:
            observable, curves = f"{name}2", moments

        def collapse(what: str) -> Fitter:
            def fitter(curves: Sequence[Curve], bent: bool) -> Fitted:
                omega = self.omega if bent else None
                result = fit_collapse(curves, cumulant, omega, known.value if known else None)
                return Fitted(getattr(result, what), result.fit)

            return fitter

        try:
            nu, best = self._entry("nu", observable, curves, collapse("nu"))
        except InputError as refusal:
            self.notes.append(f"no critical point and no nu from {observable}: {refusal}")
            return self._beta(name, known) if known else []
        if known:
            return [nu, *self._beta(name, known)]
        point, _ = self._entry("critical_point", observable, curves, collapse("critical"))
        place = Place(best.values[0], best.noise[:, 0])
        found = [point, nu, *self._beta(name, place), *self._psi(place)]
        for entry in [] if cumulant else found:
            entry["warnings"].append(
                f"with no Binder cumulant at some lengths, {name}2 fixed the critical point, and "
                "errors can be three times too small; give --critical if you know it"
            )
        return found

    def _beta(self, name: str, place: Place | None) -> list[dict[str, Any]]:
        curves = observable_curves(self.points, f"{name}2", self.axis)
        return self._power("beta_over_nu", f"{name}2", curves, place, -1 / 2)

    def _psi(self, place: Place | None) -> list[dict[str, Any]]:
        if not offers(self.points[0], "log_gap"):
            return []
        return self._power("psi", "log_gap", self.widths, place, 1)

    def _power(
        self, name: str, observable: str, curves: Sequence[Curve], place: Place | None, unit: float
    ) -> list[dict[str, Any]]:
        """`unit` times the power of the length with which the curves grow at a place."""
        curves = [curve for curve in curves if reaches(curve, place)]
        if len(curves) < 2:
            self.notes.append(f"no {name}: fewer than two lengths give {observable} there")
            return []

        def fitter(curves: Sequence[Curve], bent: bool) -> Fitted:
            best = power_law(curves, place, self.omega if bent else None)
            power, error = best.estimate(1)
            return Fitted(Estimate(unit * power, abs(unit) * error), best)

        entry, _ = self._entry(name, observable, curves, fitter)
        if place:
            entry["at"] = float(place.value)
        return [entry]

    def _griffiths(self) -> Iterator[dict[str, Any]]:
        """z wherever the distribution of ln(gap) has stopped widening."""
        for _, members in group(self.points, [self.scan.key] if self.scan else []):
            x = self.axis.positions(members)
            curves = [c for curve in self.widths if len((c := curve.at(x)).x) and c.u[0] > 0]
            if not curves or (len(curves) > 1 and sum(power_law(curves).estimate(1)) > ACTIVATED):
                continue
            if fit_z(curves, True).estimate.mean <= 0:
                continue
            entry, _ = self._entry("z", "log_gap", curves, fit_z, fewest=1)
            entry["parameters"] |= {k: v for k, v in members[0].parameters.items() if k != "length"}
            entry["at"] = float(x[0]) if self.scan else np.nan
            if len(curves) == 1:
                entry["warnings"].append("one length cannot show that this is a Griffiths phase")
            elif not 0.8 < entry["effective"]["value"] / entry["value"] < 1.2:
                entry["warnings"].append("the chains are too short for this point")
            elif entry["value"] < 0.5:
                entry["warnings"].append("at so small a z, rare regions barely set the gap")
            yield entry

    def _entry(
        self, name: str, observable: str, curves: Sequence[Curve], fitter: Fitter, fewest: int = 2
    ) -> tuple[dict[str, Any], Fit]:
        def attempt(curves: Sequence[Curve], bent: bool) -> dict[str, float]:
            try:
                enough = len(curves) >= fewest
                value, error = fitter(curves, bent).estimate if enough else (np.nan, np.nan)
            except InputError:
                value = error = np.nan
            return {"value": value, "error": error}

        (value, error), best = fitter(curves, True)
        warnings = []
        if best.quality < POOR:
            warnings.append("a poor fit: leave out short chains with --where, or narrow the scan")
        if math.isnan(error):
            warnings.append("samples that do not differ give no error, and no correction")
        fixed = self.points[0].parameters.items()
        return {
            "name": name,
            "observable": observable,
            "value": value,
            "error": error,
            "parameters": {k: v for k, v in fixed if k not in ("length", self.axis.key)},
            "axis": self.scan.key if self.scan else None,
            "at": np.nan,
            "lengths": [curve.length for curve in curves],
            "chi2": best.chi2,
            "dof": best.dof,
            "quality": best.quality,
            "without_shortest": attempt(curves[1:], True),
            "effective": attempt(curves, False),
            "warnings": warnings,
        }, best


def unresolved(point: Point) -> float:
    """The share of unresolved gaps, at the level that has most."""
    cheap, _, good = Levels.of(point, "log_gap")
    return max((np.isinf(x).mean() for x in (cheap, good) if x is not None and len(x)), default=1)


def gap_widths(points: Sequence[Point], axis: Axis) -> tuple[list[Curve], list[str]]:
    """The standard deviation of ln(gap) wherever the gaps are resolved and differ, and notes on
    the points that are left out."""
    usable, notes, blurred = [], [], set()
    for point in points:
        if not offers(point, "log_gap"):
            notes.append('psi and z need "gap" in run.observables')
        elif unresolved(point) > UNRESOLVED:
            blurred.add(point.parameters["length"])
        else:
            usable.append(point)
    if blurred:
        notes.append(
            "psi and z leave out the points with unresolved gaps, at length "
            f'{", ".join(map(str, sorted(blurred)))}; try precision = "high"'
        )

    def terms(point: Point) -> list[Floats]:
        levels = Levels.of(point, "log_gap")
        resolved = levels.cheap[np.isfinite(levels.cheap)]
        floor, middle = resolved.min(), resolved.mean()

        def centred(logs: Floats) -> Floats:
            return np.where(np.isinf(logs), floor, logs) - middle

        return [levels.values(centred), levels.values(lambda logs: centred(logs) ** 2)]

    curves = curves_of(usable, axis, lambda first, second: np.sqrt(second - first**2), terms)
    curves = [curve.at(curve.x[curve.error > 1e-7]) for curve in curves]
    return [curve for curve in curves if len(curve.x)], notes


def reaches(curve: Curve, place: Place | None) -> bool:
    inside = place is None or (len(curve.x) > 1 and curve.x[0] <= place.value <= curve.x[-1])
    return inside and bool((curve.u > 0).all())


def logarithms(curves: Sequence[Curve], place: Place | None) -> tuple[Floats, Data]:
    """The lengths, and the logarithm of each curve at a place; with none, at its only point."""
    rows = []
    for curve in curves:
        data = curve.data.log()
        if place is None:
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

"""Exponents: which points are critical, and so which laws to fit where.

A critical point is given, or fitted to a scan, or assumed of chains that differ only in length and
show no sign against it. Each set of couplings counts as critical or as not, never as both.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError
from ..store import Point, Results
from .averages import offers, order_parameters, succeeded
from .collapse import fit_collapse
from .curves import Curve, binder_curves, observable_curves
from .findings import Findings
from .fits import Fit, Fitted
from .lengths import OMEGA, Place, blurred_note, gap_widths, power_law, reaches
from .pool import Source, opened
from .regime import FLAT, Chains, above, below
from .scans import (
    Axis,
    choose_axis,
    group,
    known_key,
    length_axis,
    make_axis,
    model_axes,
    select,
    text,
    varying,
)
from .stations import Station
from .statistics import Estimate, spread

UNCORRELATED = -0.9  # a power of L in [m^2] that cannot be told from the 1/L of short ranges


def exponents(
    results: Source,
    *,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    critical: float | None = None,
    omega: float = OMEGA,
) -> dict[str, Any]:
    """The exponents that a job allows, laid out like `mporg exponents --format json`.

    `axis` and `where` are as in `crossings`. `critical` gives the critical point, in place of the
    fitted one. Without it and a scan, the points are taken as critical unless they show otherwise.
    `omega` is the exponent of the corrections to scaling. `notes` say what was assumed, and why
    an exponent is missing.
    """
    results = opened(results)
    points = [point for point in select(results, where) if succeeded(point).any()]
    if not points:
        raise InputError("exponents need finished samples, and these results have none")
    if validate.number("omega", omega) <= 0:
        raise InputError(f"omega = {omega}: give a positive exponent, such as 0.5 or 1")
    scan = None
    if critical is not None:
        critical, scan = validate.number("critical", critical), coupling(results, points, axis)
    elif axis is not None or model_axes(points):
        scan = choose_axis(points, axis)
    found: list[dict[str, Any]] = []
    notes: dict[str, list[str]] = {}
    families = group(points, varying(points, but=["length", *([scan.key] if scan else [])]))
    for shared, members in families:
        findings = Family(members, results.job, scan, omega).exponents(critical)
        found += findings.entries
        for note in findings.notes:
            notes.setdefault(note, []).append(", ".join(f"{k} = {text(shared[k])}" for k in shared))
    sentences = [
        note if len(labels) == len(families) else f"with {'; '.join(labels)}, {note}"
        for note, labels in notes.items()
    ]
    if not found:
        raise InputError("these results give no exponent:\n  " + "\n  ".join(sentences))
    return {"complete": results.complete, "exponents": found, "notes": sentences}


def coupling(results: Results, points: Sequence[Point], name: str | None) -> Axis:
    """The key that a given critical point is a value of. The points need not scan it."""
    for candidates in points, results.points:
        for axis in model_axes(candidates):
            if name is None or axis.key == known_key(points, name):
                return axis
    key = known_key(points, name or "h")
    if key == "length" or not (fixed := make_axis(points, key)):
        raise InputError(f"critical cannot be a value of {key}: name a coupling with --axis")
    return fixed


class Family:
    """Points that differ in their length, and along the `scan` if there is one."""

    def __init__(
        self, points: Sequence[Point], job: Mapping[str, Any], scan: Axis | None, omega: float
    ) -> None:
        self.points, self.omega = points, omega
        self.scan, self.axis = scan, scan or length_axis(points)
        fixed = {
            k: v for k, v in points[0].parameters.items() if k not in ("length", self.axis.key)
        }
        self.found = Findings(fixed, scan.key if scan else None)
        self.stations = [
            Station(
                Chains(members, job),
                float(scan.positions(members)[0]) if scan else None,
                self.found,
                omega,
            )
            for _, members in group(self.axis.sort(points), [scan.key] if scan else [])
        ]
        self.orders = order_parameters(points[0])
        self.has_gap = offers(points[0], "log_gap")
        self.names = ["beta_over_nu"] * bool(self.orders) + ["psi"] * self.has_gap

    def exponents(self, critical: float | None) -> Findings:
        if critical is not None:
            self._around_given(critical)
        elif self.scan:
            self._around_fitted()
        else:
            self._alone(self.stations[0])
        self.found.remarks += blurred_note(self.points)
        first = self.stations[0]
        for present, names, observable in (
            (self.orders, ["nu"] * bool(self.scan) + ["beta_over_nu"], "moments"),
            (self.has_gap, ["psi"] + ["z"] * (not first.power_laws), "gap"),
            (first.has_entropy, ["c_eff"], "entropy"),
            (first.correlations, ["eta", "xi", "xi_typical"], "correlations"),
        ):
            for name in () if present else names:
                self.found.missing(name, f'run.observables has no "{observable}"')
        return self.found

    def _alone(self, station: Station) -> None:
        critical, reason = station.chains.verdict
        if critical is False:
            self.found.remarks.append(
                f"the chains are taken as off-critical, since {reason}; --critical overrules that"
            )
            station.without(self.names + station.critical_names, "they need a critical point")
            station.off_critical()
        elif "length" in varying(self.points) or station.critical_names:
            self.found.remarks.append(
                "the chains are taken as critical, since no coupling is scanned and they show no "
                "clear sign against it; --critical overrules that"
            )
            for name in self.orders:
                self._beta(name, None)
            self._psi(None, assumed=True)
            self._critical(station, "the chains are taken as critical")
        else:
            self.found.remarks.append(
                "the chains are taken as off-critical, with no sign either way"
            )
            station.without(self.names, "it takes two lengths or more: scan model.length")
            station.off_critical()

    def _around_given(self, critical: float) -> None:
        key, places = self.axis.key, [station.at or 0.0 for station in self.stations]
        on = [s for s in self.stations if math.isclose(s.at or 0.0, critical, rel_tol=1e-5)]
        place = Place(on[0].at or 0.0) if on else Place(critical)
        self.found.remarks.append(f"{key} = {critical:g} is taken as critical, and no other value")
        if places[0] <= place.value <= places[-1]:
            for name in self.orders:
                if len(places) > 1:
                    self._transition(name, place)
                self._beta(name, place)
            self._psi(place)
            self._sort(on, f"no point of the scan lies at {key} = {critical:g}")
        else:
            span = f"runs from {places[0]:g} to" if len(places) > 1 else "is"
            reason = f"they need the critical point, and {key} {span} {places[-1]:g}"
            for name in self.names:
                self.found.missing(name, reason)
            self._sort([], reason)

    def _around_fitted(self) -> None:
        places = [place for name in self.orders if (place := self._transition(name, None))]
        if not places:
            reason = "no critical point is known: give --critical, or pick one with --where"
            for name in self.names + self.stations[0].critical_names:
                self.found.missing(name, reason)
        near, nearest = [], []
        for place in places:
            away = {s: abs((s.at or 0.0) - place.value) for s in self.stations}
            error = spread(place.noise[np.isfinite(place.noise)])
            close = [s for s in away if away[s] <= 2 * error]
            close = [s for s in close if s.chains.verdict.critical is not False]
            near += close
            nearest += sorted(close, key=away.__getitem__)[:1]
        if places and not nearest:
            for name in self.stations[0].critical_names:
                self.found.missing(name, "no point of the scan lies at the critical point")
        for station in self.stations:
            reason = "within two errors of the critical point"
            if station in nearest:
                for entry in self._critical(station, reason):
                    entry["warnings"].append("at the point of the scan nearest the critical one")
            elif station in near:
                station.without(station.off_critical_names, reason)
            elif places or station.chains.verdict.critical is False or self._is_mute(station):
                station.off_critical()
            else:
                station.without(station.off_critical_names, "the chains there may be critical")

    @staticmethod
    def _is_mute(station: Station) -> bool:
        """Whether a single length and its observables can show nothing either way."""
        return len(station.chains.points) == 1 and not station.critical_names

    def _sort(self, critical: Sequence[Station], otherwise: str) -> None:
        for name in () if critical else self.stations[0].critical_names:
            self.found.missing(name, otherwise)
        for station in self.stations:
            if station in critical:
                self._critical(station, "that is the critical point")
            else:
                station.off_critical()

    @staticmethod
    def _critical(station: Station, reason: str) -> list[dict[str, Any]]:
        station.without(station.off_critical_names, reason)
        return station.critical()

    def _transition(self, name: str, known: Place | None) -> Place | None:
        """nu, from where one order parameter sets in. Unless that is `known`, it is fitted and
        returned, and the exponents there follow."""
        observable, curves = f"binder_{name}", binder_curves(self.points, name, self.axis)
        moments = observable_curves(self.points, f"{name}2", self.axis)
        cumulant = len(curves) == len(moments)
        if not cumulant:
            observable, curves = f"{name}2", moments

        def collapse(title: str, what: str) -> Fit:
            def fitter(curves: Sequence[Curve], bent: bool) -> Fitted:
                omega = self.omega if bent else None
                result = fit_collapse(curves, cumulant, omega, known.value if known else None)
                return Fitted(getattr(result, what), result.fit)

            return self._add(title, observable, fitter, curves)[1]

        before = len(self.found.entries)
        with self.found.trying(f"{'' if known else 'critical_point or '}nu from {observable}"):
            best = collapse("nu", "nu") if known else collapse("critical_point", "critical")
        if known or len(self.found.entries) == before:
            return None
        collapse("nu", "nu")
        place = Place(best.values[0], best.noise[:, 0])
        self._beta(name, place)
        self._psi(place)
        for entry in [] if cumulant else self.found.entries[before:]:
            entry["warnings"].append(
                f"with no Binder cumulant at some lengths, {name}2 fixed the critical point, and "
                "errors can be three times too small; give --critical if you know it"
            )
        return place

    def _beta(self, name: str, place: Place | None) -> None:
        with self.found.trying("beta_over_nu" + f" of {name}2" * (len(self.orders) > 1)):
            curves = observable_curves(self.points, f"{name}2", self.axis)
            curves = reaching(curves, place, f"{name}2")
            if power_law(curves, place).estimate(1).mean < UNCORRELATED:
                raise InputError(f"{name}2 falls as 1/L, as for any correlation with a finite sum")
            self._power("beta_over_nu", f"{name}2", curves, place, -1 / 2)

    def _psi(self, place: Place | None, assumed: bool = False) -> None:
        if not self.has_gap:
            return
        with self.found.trying("psi"):
            curves = reaching(gap_widths(self.points, self.axis), place, "a spread of ln(gap)")
            power = power_law(curves, place).estimate(1)
            if below(power, 2 * FLAT) or (assumed and self.stations[0].chains.settled):
                raise InputError("the spread of ln(gap) does not grow as at infinite randomness")
            if assumed and not above(power, 0):
                raise InputError("the gaps are too few to show their spread grow: add samples")
            self._power("psi", "log_gap", curves, place, 1)

    def _power(
        self, name: str, observable: str, curves: Sequence[Curve], place: Place | None, unit: float
    ) -> None:
        """`unit` times the power of the length with which the curves grow at a place."""

        def fitter(curves: Sequence[Curve], bent: bool) -> Fitted:
            best = power_law(curves, place, self.omega if bent else None)
            power, error = best.estimate(1)
            return Fitted(Estimate(unit * power, abs(unit) * error), best)

        entry, _ = self._add(name, observable, fitter, curves)
        if place:
            entry["at"] = float(place.value)

    def _add(
        self, name: str, observable: str, fitter: Any, curves: Sequence[Curve]
    ) -> tuple[dict[str, Any], Fit]:
        shortened = curves[1:] if len(curves) > 2 else None
        lengths = [curve.length for curve in curves]
        return self.found.add(name, observable, fitter, curves, shortened, lengths)


def reaching(curves: Sequence[Curve], place: Place | None, what: str) -> list[Curve]:
    found = [curve for curve in curves if reaches(curve, place)]
    if len(found) < 2:
        raise InputError(f"it takes two lengths or more that give {what}")
    return found

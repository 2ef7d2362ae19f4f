"""The exponents of the chains at one set of couplings, once they count as critical or not."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..store import Point
from . import distances
from .averages import offers
from .distances import Law, Profile
from .findings import POOR_FIT, Findings
from .fits import Fitted
from .lengths import fit_z
from .regime import ACTIVATED, DECAYING, Chains, above, correlation_columns
from .thermal import POWER_LAWS, fit_tail, low_tail

SHORT = "the chains are too short for this point"


class Station:
    """`at` is where the `chains` lie on the scan, if there is one."""

    def __init__(self, chains: Chains, at: float | None, found: Findings, omega: float) -> None:
        self.chains, self.at, self.found, self.omega = chains, at, found, omega
        self.correlations = correlation_columns(chains.longest)
        self.has_entropy = "entropy" in chains.longest.columns
        self.has_gap = offers(chains.longest, "log_gap")
        self.power_laws = [name for name in POWER_LAWS if name in chains.temperatures]

    @property
    def critical_names(self) -> list[str]:
        """The exponents that `critical` would try."""
        return ["c_eff"] * self.has_entropy + ["eta"] * bool(self.correlations)

    @property
    def off_critical_names(self) -> list[str]:
        has_z = self.has_gap or bool(self.power_laws)
        return ["z"] * has_z + ["xi", "xi_typical"] * bool(self.correlations)

    def without(self, names: Sequence[str], reason: str) -> None:
        for name in names:
            self.found.missing(name, reason, self.at)

    def critical(self) -> list[dict[str, Any]]:
        """Returns the new entries."""
        before = len(self.found.entries)
        if self.has_entropy:
            with self.found.trying("c_eff", self.at):
                if self.chains.entropy.critical is False:
                    raise InputError(self.chains.entropy.reason)
                self._fit("c_eff", "entropy", distances.ENTROPY, distances.entropy_profile)
        for column in self.correlations:
            with self.found.trying(self._titled("eta", column), self.at):
                if (decay := self.chains.decay(column)).critical is False:
                    raise InputError(decay.reason)
                self._fit("eta", column, distances.POWER, distances.power_profile)
        return self.found.entries[before:]

    def off_critical(self) -> None:
        if self.has_gap:
            with self.found.trying("z from the gaps" if self.power_laws else "z", self.at):
                self._z_of_gaps()
        for column in self.power_laws:
            with self.found.trying(f"z from {column}", self.at):
                self._z_of_heat(column)
        for column in self.correlations:
            if self._decays(column):
                self._lengths(column)
            else:
                names = [self._titled(name, column) for name in ("xi", "xi_typical")]
                self.without(names, "the correlations show no exponential fall in these chains")

    def _decays(self, column: str) -> bool:
        """Whether the typical correlation falls exponentially: at sight, or by its fit."""
        if (decay := self.chains.decay(column)).critical is False:
            return decay == DECAYING
        profiles = [distances.decay_profile(p, f"log_{column}") for p in self.chains.points]
        try:
            return above(
                distances.fit_law(distances.TYPICAL_DECAY, profiles, self.omega).estimate, 0
            )
        except InputError:
            return False

    def _titled(self, name: str, column: str) -> str:
        return f"{name} of {column}" if len(self.correlations) > 1 else name

    def _lengths(self, column: str) -> None:
        with self.found.trying(self._titled("xi", column), self.at):
            entry = self._fit("xi", column, distances.MEAN_DECAY, distances.decay_profile)
            if entry["error"] > entry["value"]:
                self.found.entries.pop()
                raise InputError("the fall of the mean correlation is within its error of a power")
            if entry["error"] > 0:
                entry["warnings"].append(
                    "a lower bound: further out, regions too rare for these samples set the mean"
                )
        with self.found.trying(self._titled("xi_typical", column), self.at):
            law, profile = distances.TYPICAL_DECAY, distances.decay_profile
            entry = self._fit("xi_typical", f"log_{column}", law, profile)
            if entry["window"][1] < 3 * entry["value"]:
                entry["warnings"].append(SHORT)

    def _fit(
        self, name: str, column: str, law: Law, profile: Callable[[Point, str], Profile]
    ) -> dict[str, Any]:
        def fitter(profiles: Sequence[Profile], bent: bool) -> Fitted:
            return distances.fit_law(law, profiles, self.omega if bent else None)

        profiles = [profile(point, column) for point in self.chains.points]
        profiles = [profile for profile in profiles if len(profile.weights)]
        lengths = [profile.length for profile in profiles]
        shortened = distances.without_shortest(profiles)
        entry = self._add(name, column, fitter, profiles, shortened, lengths)
        if POOR_FIT in entry["warnings"]:
            entry["warnings"][0] = "a poor fit: the law does not hold over these distances"
        covered = np.hstack([profile.covered for profile in profiles])
        entry["window"] = [int(covered.min()), int(covered.max())]
        self.found.remarks.append('in a fit by distance, "no shortest" starts twice as far out')
        return entry

    def _z_of_gaps(self) -> None:
        chains, curves = self.chains, self.chains.widths
        if not curves:
            raise InputError("the gaps are unresolved, or do not differ between samples")
        decaying = list(map(self._decays, chains.order_columns))
        if chains.widening is None:
            if chains.looks_ordered or not all(decaying):
                raise InputError("the chains may be ordered, and one length cannot tell")
        elif not (chains.settled or chains.short_ranged) or above(chains.widening, ACTIVATED):
            raise InputError(
                "the spread of ln(gap) still grows, as near a transition or in an ordered phase"
            )
        if fit_z(curves, True).estimate.mean <= 0:
            raise InputError(SHORT)
        lengths = [curve.length for curve in curves]
        entry = self._add("z", "log_gap", fit_z, curves, curves[1:] or None, lengths)
        if len(curves) == 1 and decaying:
            entry["warnings"].append("from one length, so not extrapolated: likely too small")
        elif len(curves) == 1:
            entry["warnings"].append("one length cannot show that this is a Griffiths phase")
        elif not 0.8 < entry["effective"]["value"] / entry["value"] < 1.2:
            entry["warnings"].append(SHORT)
        elif entry["value"] < 0.5:
            entry["warnings"].append("at so small a z, rare regions barely set the gap")

    def _z_of_heat(self, column: str) -> None:
        point = self.chains.longest
        tail = low_tail(point, column, self.chains.temperatures[column])
        entry = self._add("z", column, fit_tail, tail, tail.colder(), [point.parameters["length"]])
        entry["window"] = tail.temperatures[[0, -1]].tolist()
        if tail.is_shallow:
            entry["warnings"].append("too warm for this point: z may be far larger, or infinite")
        self.found.remarks.append('in a fit by temperature, "no shortest" omits the warmest third')

    def _add(self, *arguments: Any) -> dict[str, Any]:
        fixed = self.chains.longest.parameters
        parameters = {key: value for key, value in fixed.items() if key != "length"}
        at = np.nan if self.at is None else self.at
        return self.found.add(*arguments, parameters=parameters, at=at)[0]

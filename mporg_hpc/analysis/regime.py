"""What the chains at one set of couplings show about being critical, whatever was assumed.

A sign must stand two errors clear, or agree with another. The sharpest one measured decides.
"""

import contextlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..store import Point
from .averages import order_parameters, values
from .curves import Curve, observable_curves
from .distances import ENTROPY, entropy_profile, usable
from .fits import line
from .lengths import OMEGA, gap_widths, power_law
from .noise import typical_is_resolved
from .scans import length_axis
from .statistics import Estimate, average, jackknife
from .thermal import POWER_LAWS, low_tail, thermal_columns

# As the distance doubles, the fall of ln|C| grows by 2 off criticality, and by about 2^(1/2)
# at it; the ends of an open chain bring that to 1.5.
EXPONENTIAL = 1.6
ACTIVATED = 0.35  # sigma grows as L^(1/2) at and beyond a transition; in a Griffiths phase, less
SHORT_RANGED = -0.6  # a power of L under which [m^2] is on its way to 1/L
FLAT = 0.1  # a power of L or r, or a central charge, that is as good as zero


class Verdict(NamedTuple):
    critical: bool | None  # None if nothing shows
    reason: str = ""


DECAYING = Verdict(False, "the typical correlation falls exponentially")


def above(estimate: Estimate, value: float) -> bool:
    return bool(estimate.mean - 2 * np.nan_to_num(estimate.error) > value)


def below(estimate: Estimate, value: float) -> bool:
    return bool(estimate.mean + 2 * np.nan_to_num(estimate.error) < value)


def correlation_columns(point: Point) -> list[str]:
    """The mean correlations that come with a mean of logarithms."""
    return [
        n for n in point.columns if n.startswith("correlation_") and f"log_{n}" in point.columns
    ]


class Chains:
    """Points that differ only in their length, shortest first."""

    def __init__(self, points: Sequence[Point], job: Mapping[str, Any]) -> None:
        self.axis = length_axis(points)
        self.points = self.axis.sort(points)
        self.longest = self.points[-1]
        # Those of other operators may level off anywhere, as <x x> does in a transverse field.
        others = {n.replace("s_", "_", 1) for n in job.get("run", {}).get("observables", ())}
        others -= {f"correlation_{name}" for name in ("m", *order_parameters(self.longest))}
        self.order_columns = [n for n in correlation_columns(self.longest) if n not in others]
        self.temperatures = thermal_columns(job, self.longest)

    @cached_property
    def verdict(self) -> Verdict:
        by_column = [self.decay(name) for name in self.order_columns]
        if any(found.critical for found in by_column):
            return Verdict(True)
        if by_column and all(found.critical is False for found in by_column):
            return by_column[0]
        if self.entropy.critical is not None:
            return self.entropy
        if any(above(power, -FLAT) for power in self.moment_powers):
            return Verdict(False, "the order parameter does not fall with the length")
        if self.settled and (self.short_ranged or not self.moment_powers):
            return Verdict(False, "the spread of ln(gap) has stopped growing with the length")
        # Few gaps cannot rule out psi = 1/2, but with a short range the nearer of 0 and 1/2 wins.
        if self.short_ranged and self.widening and self.widening.mean < 1 / 4:
            return Verdict(False, "[m^2] nears 1/L and the spread of ln(gap) barely grows")
        for name in POWER_LAWS if self.widening is None and not self.moment_powers else ():
            with contextlib.suppress(InputError, KeyError):
                if not low_tail(self.longest, name, self.temperatures[name]).is_shallow:
                    return Verdict(False, f"{name} follows a power of the temperature")
        return Verdict(None)

    def decay(self, name: str) -> Verdict:
        """From three distances that double, up to a quarter of the longest chain."""
        point = self.longest
        r = usable(typical_is_resolved(point, f"log_{name}"), 1, point.parameters["length"] // 4)
        if len(r) < 4:
            return Verdict(None)
        step = len(r) // 4
        near, middle, far = r[step - 1], r[2 * step - 1], r[4 * step - 1]
        logs, means = values(point, f"log_{name}"), values(point, name)
        doubling = jackknife(lambda a, b: np.log2(abs(a / b)), means[:, middle], means[:, far])
        if below(doubling, FLAT / 2) and above(doubling, -FLAT / 2):
            return Verdict(False, "the correlations do not fall with the distance")
        growth = jackknife(lambda a, b, c: (b - c) / (a - b), *logs[:, [near, middle, far]].T)
        if above(growth, EXPONENTIAL) and above(average(logs[:, middle] - logs[:, far]), 1):
            return DECAYING
        return Verdict(True if below(growth, EXPONENTIAL) else None)

    @cached_property
    def entropy(self) -> Verdict:
        """From the effective central charge of the blocks over a tenth of the longest chain."""
        if "entropy" not in self.longest.columns:
            return Verdict(None)
        profile = entropy_profile(self.longest)
        profile = profile.at(profile.starts >= profile.length / 10)
        if len(profile.weights) < 3:
            return Verdict(None)
        charge = line(profile.weights @ ENTROPY.terms(profile)[0][0], profile.data).estimate(1)
        if below(charge, FLAT):
            return Verdict(False, "the entropy stops growing with the block")
        return Verdict(True if above(charge, 2 * FLAT) else None)

    @cached_property
    def widths(self) -> list[Curve]:
        return gap_widths(self.points, self.axis)

    @cached_property
    def widening(self) -> Estimate | None:
        """The power of the length with which the spread of ln(gap) grows."""
        return power_law(self.widths).estimate(1) if len(self.widths) > 1 else None

    @property
    def settled(self) -> bool:
        """Whether that power is clearly no critical one, even with corrections to scaling."""
        power = self.widening
        if power is None or not (power.mean < ACTIVATED and below(power, 1 / 2)):
            return False
        return bool(power_law(self.widths, None, OMEGA).values[1] < ACTIVATED)

    @cached_property
    def moment_powers(self) -> list[Estimate]:
        """The power of the length in the second moment of each order parameter."""
        names = [f"{name}2" for name in order_parameters(self.longest)]
        found = [observable_curves(self.points, name, self.axis) for name in names]
        found = [[curve for curve in curves if curve.u[0] > 0] for curves in found]
        return [power_law(curves).estimate(1) for curves in found if len(curves) > 1]

    @property
    def short_ranged(self) -> bool:
        powers = self.moment_powers
        return bool(powers) and all(power.mean < SHORT_RANGED for power in powers)

    @property
    def looks_ordered(self) -> bool:
        """Whether a Binder cumulant of the longest chain is far from a paramagnet's zero."""
        names = [f"binder_{name}" for name in order_parameters(self.longest)]
        curves = [c for name in names for c in observable_curves([self.longest], name, self.axis)]
        return any(above(Estimate(curve.u[0], curve.error[0]), 0.25) for curve in curves)

"""Laws in the distance r, each fitted to the chains of all lengths at once.

    c_eff        S = (c / 3) ln d on a ring, and (c / 6) ln d on an open chain
    eta          [C] ~ d^-eta
    xi           [C] ~ exp(-r / xi)
    xi_typical   [ln |C|] = -r / xi_typical

d is the chord (L / pi) sin(pi r / L), but r itself for the correlations of an open chain.
Neighbouring distances are averaged in bins of growing width, and so is the law. Entropies are
smoothed to cancel their even-odd oscillation. Correlations keep to one parity.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..errors import InputError
from ..store import Point
from .averages import values
from .curves import resampled
from .fits import FREE, Data, Fit, Fitted, fit
from .noise import floor, typical_is_resolved
from .statistics import Estimate, Floats, average

SHORTEST = 3  # the distance at which fits start
RARE = 0.2  # the relative error at which a mean has come to rest on a few samples

Term = tuple[Floats, float]  # a function of the distance, and the prior of its coefficient


class Profile(NamedTuple):
    """One point's averages in bins: each row of `weights` averages over the distances `r`."""

    length: int
    ring: bool
    r: Floats
    weights: Floats
    data: Data

    @property
    def chords(self) -> Floats:
        return chord(self.r, self.length)

    @property
    def starts(self) -> Floats:
        return np.array([self.r[row > 0][0] for row in self.weights])

    @property
    def covered(self) -> Floats:
        return self.r[self.weights.any(axis=0)]

    def at(self, kept: Any) -> "Profile":
        return self._replace(weights=self.weights[kept], data=self.data.at(kept))


class Law(NamedTuple):
    """A constant plus `terms`; the coefficient of the first is the exponent, or its inverse."""

    terms: Callable[[Profile], list[Term]]
    corrections: Callable[[Profile, float], list[Term]]  # given omega
    logarithmic: bool  # whether that sum is the logarithm of what was averaged
    inverse: bool = False

    def all_terms(self, profile: Profile, omega: float | None) -> list[Term]:
        corrections = self.corrections(profile, omega) if omega else []
        return [(np.ones(len(profile.r)), FREE), *self.terms(profile), *corrections]

    def curve(self, profile: Profile, omega: float, best: Fit) -> Floats:
        """The fitted law at each distance of a profile."""
        terms = zip(self.all_terms(profile, omega), best.values, strict=False)
        total = np.sum([value * function for (function, _), value in terms], axis=0)
        return np.exp(total) if self.logarithmic else total


def chord(r: Any, length: int) -> Floats:
    return length / np.pi * np.sin(np.pi * r / length)


def is_ring(point: Point) -> bool:
    return bool(point.parameters["boundary"] == "periodic")


def _binned(point: Point, samples: Floats, r: np.ndarray, smooth: bool = False) -> Profile:
    """`samples` has a column for each distance from 0. Bins are half an octave wide."""
    octaves = np.floor(2 * np.log2(r / SHORTEST) + 1e-9)
    weights = 1.0 * (np.unique(octaves)[:, None] == octaves)
    weights /= weights.sum(axis=1, keepdims=True)
    if smooth and len(r):
        r = np.arange(r[0] - 1, r[-1] + 2)
        weights = np.array([np.convolve(row, [0.25, 0.5, 0.25]) for row in weights])
    data = resampled(point, samples[:, r] @ weights.T)
    profile = Profile(point.parameters["length"], is_ring(point), r.astype(float), weights, data)
    # Without errors no correction can be weighed, so a clean chain keeps to its longest distances.
    first = 0 if (data.error > 1e-9 * abs(data.y)).any() else len(weights) - 5
    return profile.at(np.isfinite(data.y) & (np.arange(len(weights)) >= first))


def entropy_profile(point: Point, name: str = "entropy") -> Profile:
    samples = values(point, name)
    samples = np.pad((samples + samples[:, ::-1]) / 2, ((0, 0), (1, 0)))
    return _binned(point, samples, np.arange(SHORTEST, samples.shape[1] // 2 + 1), smooth=True)


def usable(resolved: np.ndarray, first: int, last: int) -> np.ndarray:
    """The distances from `first` to `last`, up to the first that is not resolved: the odd ones,
    which singlets join, unless it is those that vanish."""
    runs = []
    for start in first | 1, first + first % 2:
        r = np.arange(start, min(last + 1, len(resolved)), 2)
        runs.append(r[np.logical_and.accumulate(resolved[r])])
    return runs[1] if len(runs[1]) > 2 * len(runs[0]) + 1 else runs[0]


def mean_profile(point: Point, name: str, share: float) -> Profile:
    """The magnitude of a mean correlation, up to that `share` of the length."""
    samples = values(point, name)
    mean = average(samples).mean
    r = usable(abs(mean) > floor(point), SHORTEST, int(share * point.parameters["length"]))
    profile = _binned(point, samples * np.sign(mean[r[0]] if len(r) else 1), r)
    y, error, _ = profile.data
    return profile.at(np.logical_and.accumulate((y > 0) & ~(error > RARE * y)))


def power_profile(point: Point, name: str) -> Profile:
    """Beyond a quarter of an open chain, most pairs feel its ends."""
    return mean_profile(point, name, 1 / 2 if is_ring(point) else 1 / 4)


def decay_profile(point: Point, name: str) -> Profile:
    """Of a mean correlation, or of a mean of logarithms. A ring must not feel its other way."""
    share = 1 / 4 if is_ring(point) else 1 / 2
    if not name.startswith("log_"):
        return mean_profile(point, name, share)
    r = usable(typical_is_resolved(point, name), SHORTEST, int(share * point.parameters["length"]))
    return _binned(point, values(point, name), r)


def _cuts(profile: Profile) -> float:
    return 1 / 3 if profile.ring else 1 / 6


def _span(profile: Profile) -> Floats:
    return profile.chords if profile.ring else profile.r


# The chord is exact only for conformal chains, so the corrections have a term in (r / L)^2.
ENTROPY = Law(
    lambda p: [(_cuts(p) * np.log(p.chords), FREE)],
    lambda p, omega: [(_cuts(p) * p.chords**-omega, 1), (_cuts(p) * (p.r / p.length) ** 2, 1)],
    logarithmic=False,
)
# A share r / L of the pairs of an open chain lies near an end.
POWER = Law(
    lambda p: [(-np.log(_span(p)), FREE), *([] if p.ring else [(p.r / p.length, FREE)])],
    lambda p, omega: [(_span(p) ** -omega, 1), ((p.r / p.length) ** 2, 1 if p.ring else 5)],
    logarithmic=True,
)
# The corrections are what is left of the critical decay: a power, and a stretched exponential.
MEAN_DECAY = Law(
    lambda p: [(-p.r, FREE)],
    lambda p, omega: [(np.log(p.r), 1), (p.r ** (1 / 3), 1)],
    logarithmic=True,
    inverse=True,
)
TYPICAL_DECAY = Law(
    lambda p: [(-p.r, FREE)],
    lambda p, omega: [(np.log(p.r), 1), (p.r ** (1 / 2), 1)],
    logarithmic=False,
    inverse=True,
)


def fit_law(law: Law, profiles: Sequence[Profile], omega: float | None) -> Fitted:
    """With `omega`, the corrections to scaling are fitted too."""
    profiles = [profile for profile in profiles if len(profile.weights)]
    if not profiles or max(len(p.weights) for p in profiles) < len(law.terms(profiles[0])) + 2:
        raise InputError(
            "too few distances are clear of the chain's ends, the noise floor and their errors"
        )
    data = Data.joined(p.data.log() if law.logarithmic else p.data for p in profiles)
    terms = [law.all_terms(p, omega if data.noisy else None) for p in profiles]
    bases = [np.column_stack([function for function, _ in found]) for found in terms]

    def model(parameters: Floats) -> Floats:
        pairs = [(p.weights, basis @ parameters) for p, basis in zip(profiles, bases, strict=True)]
        if law.logarithmic:
            return np.hstack([logsumexp(y, b=weights, axis=1) for weights, y in pairs])
        return np.hstack([weights @ y for weights, y in pairs])

    priors = [prior for _, prior in terms[0]]
    free = np.isinf(priors)
    linear = np.vstack([p.weights @ basis for p, basis in zip(profiles, bases, strict=True)])
    start = np.zeros(len(priors))
    start[free] = np.linalg.lstsq(linear[:, free], data.y, rcond=None)[0]
    best = fit(model, start, data, priors)
    value, error = best.estimate(1)
    if value <= 0:
        raise InputError("it does not change with the distance as the law has it")
    return Fitted(
        Estimate(1 / value, error / value**2) if law.inverse else Estimate(value, error), best
    )


def without_shortest(profiles: Sequence[Profile]) -> list[Profile]:
    """Without the first octave of distances."""
    return [profile.at(np.arange(len(profile.weights)) >= 2) for profile in profiles]

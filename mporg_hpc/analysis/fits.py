"""Least squares whose errors, and whose quality, come from bootstrap replicas of the data.

A parameter may have a prior: it is known to be of some size, as a correction to scaling is, and
enters as one more measurement, 0 +- that size. Good data then fix it, and poor data pass its
whole uncertainty on to the other parameters.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .statistics import Estimate, Floats, spread

FREE = np.inf  # the prior of a parameter that has none
POOR = 0.01  # a fit's quality, below which its law does not hold within the errors
_CLOSE = 0.02  # a departure from a law that a figure does not show
_NOISELESS = 1e-12  # errors below this are the rounding of a clean chain


class Data(NamedTuple):
    """Measured values, and how each bootstrap replica departs from them."""

    y: Floats
    error: Floats
    noise: Floats  # (replicas, len(y))

    @property
    def noisy(self) -> bool:
        return bool((self.error > _NOISELESS).all())

    @classmethod
    def joined(cls, parts: Iterable["Data"]) -> "Data":
        return cls(*(np.hstack(part) for part in zip(*parts, strict=True)))

    def at(self, kept: Any) -> "Data":
        return Data(self.y[kept], self.error[kept], self.noise[:, kept])

    @np.errstate(invalid="ignore", divide="ignore")
    def log(self) -> "Data":
        """The logarithm of the magnitude."""
        return Data(np.log(abs(self.y)), self.error / abs(self.y), self.noise / self.y)


class Fit(NamedTuple):
    values: Floats
    noise: Floats  # (replicas, len(values)); NaN for data without errors
    chi2: float
    dof: int
    quality: float  # the share of replicas that fit worse, which allows for correlated data
    departure: float  # the largest of the data from the model

    @property
    def describes(self) -> bool:
        """Whether the model passes through data that are logarithms, or of the order of 1."""
        return self.quality >= POOR or self.departure < _CLOSE

    def estimate(self, index: int) -> Estimate:
        noise = self.noise[:, index]
        return Estimate(float(self.values[index]), float(spread(noise[np.isfinite(noise)])))


class Fitted(NamedTuple):
    """An exponent, and the fit that it comes from."""

    estimate: Estimate
    fit: Fit


def fit(
    model: Callable[[Floats], Floats], start: Floats, data: Data, priors: Sequence[float]
) -> Fit:
    """Fit model(parameters) to the data. Replicas move the best fit to first order."""
    weight = 1 / data.error if data.noisy else np.ones(len(data.y))
    sizes = np.array(priors)
    bound = np.isfinite(sizes)

    def residuals(parameters: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.append(weight * (model(parameters) - data.y), (parameters / sizes)[bound])

    best = least_squares(residuals, start, x_scale="jac", max_nfev=200)
    dof = len(best.fun) - len(start)
    departure = float(abs(best.fun[: len(weight)] / weight).max())
    if not data.noisy:
        unknown = np.full((len(data.noise), len(start)), np.nan)
        return Fit(best.x, unknown, np.nan, dof, np.nan, departure)

    # Seeded by the number of parameters: those of two kinds of fit must not move together.
    beliefs = np.random.default_rng(len(start)).normal(size=(len(data.noise), int(bound.sum())))
    pulls = np.hstack([weight * data.noise, beliefs])
    units = np.maximum(np.linalg.norm(best.jac, axis=0), np.finfo(float).tiny)
    noise = pulls @ np.linalg.pinv(best.jac / units).T / units
    misfits = ((pulls - noise @ best.jac.T) ** 2).sum(axis=1)
    misfits = misfits[np.isfinite(misfits)]
    chi2 = float(best.fun @ best.fun)
    quality = float(np.mean(misfits > chi2)) if dof > 0 and len(misfits) else np.nan
    return Fit(best.x, noise, chi2, dof, quality, departure)


def line(x: Floats, data: Data, bend: Floats | None = None, size: float = FREE) -> Fit:
    """y = a + b x, or a + b x + c bend with c = 0 +- size. The values are a, b and c."""
    basis = np.column_stack([np.ones(len(x)), x, *([] if bend is None else [bend])])
    count = basis.shape[1]
    return fit(lambda p: basis @ p, np.zeros(count), data, [FREE, FREE, size][:count])

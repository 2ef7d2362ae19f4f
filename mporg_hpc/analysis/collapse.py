"""Finite-size scaling: O(L, x) = L^-kappa f(y), with y = (x - x_c) L^(1/nu).

A Binder cumulant has kappa = 0. With corrections to scaling, of exponent omega,

    O = L^-kappa exp(d L^-omega) f(y exp(b L^-omega + q (x - x_c)) + c L^-omega).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .. import validate
from ..errors import InputError
from .curves import Curve
from .fits import FREE, Data, Fit, fit
from .statistics import Estimate, Floats
from .transitions import cross

PLATEAU = 0.05  # the share of U's range, at either end, that is left out of the fit
DEGREE = 5  # of f, a polynomial in a slowly growing function of y
# The priors of b, of c in standard deviations of y, of q in inverse widths of the scan, and of d.
CORRECTIONS = {"b": 1.0, "c": 2.0, "q": 1.0, "d": 1.0}


class Collapse(NamedTuple):
    critical: Estimate
    nu: Estimate
    kappa: Estimate
    reach: float  # the largest |y| in the fit
    fit: Fit  # x_c comes first


def fit_collapse(
    curves: Sequence[Curve],
    cumulant: bool = True,
    omega: float | None = None,
    critical: float | None = None,
) -> Collapse:
    """Fit nu; x_c unless it is given as `critical`; kappa unless the curves are of a `cumulant`;
    and the corrections to scaling if `omega` is given."""
    if len(curves) < 2:
        raise InputError("a collapse needs two lengths or more")
    x = np.concatenate([curve.x for curve in curves])
    length = np.concatenate([np.full(len(curve.x), float(curve.length)) for curve in curves])
    data = Data.joined(curve.data for curve in curves)
    used = np.isfinite(data.y)
    low, high = x.min(), x.max()
    if critical is not None:
        if not low <= validate.number("critical", critical) <= high:
            raise InputError(f"critical = {critical} is outside the scan, {low:g} to {high:g}")
        guesses = [critical]
    else:
        guesses = [crossing(curves)] if cumulant else list(np.linspace(low, high, 5)[1:-1])
    if cumulant:
        # The plateaus have the smallest errors, yet their approach does not follow the form.
        margin = PLATEAU * np.ptp(data.y)
        used &= (data.y > data.y.min() + margin) & (data.y < data.y.max() - margin)
    x, length, data = x[used], length[used], data.at(used)
    degree = min(DEGREE, len(x) - (5 if cumulant else 6))
    if degree < 1 or len(set(length)) < 2:
        where = " between the plateaus" if cumulant else ""
        raise InputError(f"a collapse needs more points{where}: refine the scan")
    logarithmic = not cumulant and abs(np.sign(data.y).sum()) == len(x)
    data = data.log() if logarithmic else data

    priors = {"x_c": FREE, "1/nu": FREE} | ({} if cumulant else {"kappa": FREE})
    if critical is not None:
        priors["x_c"] = 1.0  # which holds a parameter that the model then ignores
    if omega is not None and data.noisy:
        priors |= {name: size for name, size in CORRECTIONS.items() if name != "d" or not cumulant}
    small = length ** -(omega or 0)

    def terms(parameters: Floats) -> tuple[Floats, Floats]:
        """The model is basis @ coefficients + offset."""
        p = dict.fromkeys(["kappa", *CORRECTIONS], 0.0) | dict(
            zip(priors, parameters, strict=False)
        )
        distance = x - (p["x_c"] if critical is None else critical)
        y = distance * length ** p["1/nu"] * np.exp(p["b"] * small + p["q"] * distance / np.ptp(x))
        y = (y - y.mean()) / y.std() + p["c"] * small
        basis = chebvander(np.tanh(y / 2) if cumulant else np.arcsinh(y) / 2, degree)
        factor = p["d"] * small - p["kappa"] * np.log(length)
        return (basis, factor) if logarithmic else (basis * np.exp(factor)[:, None], 0 * factor)

    def model(parameters: Floats) -> Floats:
        basis, offset = terms(parameters)
        return basis @ parameters[len(priors) :] + offset

    def fit_from(guess: float) -> Fit:
        start = np.array([guess, 0.7, *np.zeros(len(priors) - 2)])
        basis, offset = terms(start)
        start = np.append(start, np.linalg.lstsq(basis, data.y - offset, rcond=None)[0])
        return fit(model, start, data, [*priors.values(), *[FREE] * (degree + 1)])

    def misfit(result: Fit) -> float:
        return result.chi2 if data.noisy else float(np.std(model(result.values) - data.y))

    best = min(map(fit_from, guesses), key=misfit)
    x_c = best.estimate(0) if critical is None else Estimate(critical, 0.0)
    inverse, error = best.estimate(1)
    if not (low <= x_c.mean <= high and 0.01 < inverse < 10):
        raise InputError("no critical point inside the scan collapses these curves")
    return Collapse(
        critical=x_c,
        nu=Estimate(1 / inverse, error / inverse**2),
        kappa=Estimate(0.0, 0.0) if cumulant else best.estimate(2),
        reach=float(np.abs((x - x_c.mean) * length**inverse).max()),
        fit=best,
    )


def crossing(curves: Sequence[Curve]) -> float:
    """Where the longest chain crosses the longest other one that it clearly does."""
    for shorter in curves[-2::-1]:
        found = cross(shorter, curves[-1])[0]
        if found["status"] == "single":
            return found["value"]
        if found["status"] == "several":
            raise InputError(
                "a collapse needs one crossing, but the longest chains have several: "
                "keep the points around one of them with --where"
            )
    raise InputError(
        "a collapse needs a crossing, but the longest chain has none: "
        "change the scan, or add samples"
    )

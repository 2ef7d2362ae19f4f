"""Finite-size scaling of Binder cumulants: U(L, x) = f((x - x_c) L^(1/nu))."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError
from .curves import Curve
from .statistics import Estimate, Floats, spread
from .transitions import cross

PLATEAU = 0.05  # the share of U's range, at either end, that is left out of the fit
DEGREE = 5  # of f, a polynomial in a tanh of the scaling variable
FITTED_REPLICAS = 200


class Collapse(NamedTuple):
    critical: Estimate
    nu: Estimate
    misfit: float  # the mean square of the residuals, in standard errors; NaN with no errors
    reach: float  # the largest |x - x_c| L^(1/nu) in the fit


def fit_collapse(curves: Sequence[Curve]) -> Collapse:
    """Fit x_c and nu, starting from the crossing of the two longest chains.

    Errors come from fitting bootstrap replicas. They leave out corrections to scaling.
    """
    if len(curves) < 2:
        raise InputError("a collapse needs the Binder cumulants of two lengths or more")
    crossing = cross(curves[-2], curves[-1])[0]
    if crossing["status"] != "single":
        raise InputError(
            f"a collapse needs one crossing of the two longest chains, but they have "
            f"{crossing['status']}: change the scan, or add samples"
        )

    u = np.concatenate([curve.u for curve in curves])
    # The plateaus have the smallest errors, yet their approach does not follow the scaling form.
    margin = PLATEAU * np.ptp(u)
    used = (u > u.min() + margin) & (u < u.max() - margin)
    degree = min(DEGREE, int(used.sum()) - 5)
    if degree < 1:
        raise InputError("a collapse needs 6 points or more between the plateaus: refine the scan")
    x = np.concatenate([curve.x for curve in curves])[used]
    length = np.concatenate([np.full(len(curve.x), curve.length) for curve in curves])[used]
    error = np.concatenate([curve.error for curve in curves])[used]
    disordered = bool((error > 1e-12).all())
    weight = 1 / error if disordered else np.ones(len(x))

    def scaled(parameters: Floats) -> Floats:
        return (x - parameters[0]) * length ** parameters[1]

    def residuals(parameters: Floats, data: Floats) -> Floats:
        variable = scaled(parameters)
        bounded = np.tanh((variable - variable.mean()) / (2 * variable.std()))
        basis = weight[:, None] * np.polynomial.chebyshev.chebvander(bounded, degree)
        return basis @ np.linalg.lstsq(basis, weight * data, rcond=None)[0] - weight * data

    def fit(data: Floats, start: Floats) -> Floats:
        bounds = ([-np.inf, 0.01], [np.inf, 10])  # x_c and 1/nu
        return least_squares(residuals, start, args=(data,), bounds=bounds, x_scale="jac").x

    best = fit(u[used], np.array([crossing["value"], 1.0]))
    replicas = np.hstack([curve.replicas for curve in curves])[:, used]
    replicas = replicas[np.isfinite(replicas).all(axis=1)][: FITTED_REPLICAS if disordered else 0]
    refits = np.array([fit(replica, best) for replica in replicas]).reshape(-1, 2)
    return Collapse(
        critical=Estimate(best[0], spread(refits[:, 0])),
        nu=Estimate(1 / best[1], spread(1 / refits[:, 1])),
        misfit=float(np.mean(residuals(best, u[used]) ** 2)) if disordered else np.nan,
        reach=float(np.abs(scaled(best)).max()),
    )

"""Couplings: their written forms, and the random numbers behind them.

Every distribution is an inverse cumulative function applied to the same uniform numbers, which
depend only on (seed, length, index, name). Scanning a distribution's parameters therefore
moves a sample smoothly instead of drawing a new one.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import validate
from ..errors import InputError, suggest

Spec = float | dict[str, list[float]]


class _Distribution(NamedTuple):
    form: str  # how to write it, for messages
    defaults: tuple[float, ...]  # of the trailing parameters
    parameters: int
    valid: Callable[..., bool]
    quantile: Callable[..., np.ndarray]


def _lognormal(u: np.ndarray, mu: float, sigma: float) -> np.ndarray:
    from scipy.special import ndtri

    return np.exp(mu + sigma * ndtri(u))


_DISTRIBUTIONS = {
    "uniform": _Distribution(
        "[low, high] with low <= high", (), 2,
        lambda low, high: low <= high,
        lambda u, low, high: low + (high - low) * u,
    ),
    "loguniform": _Distribution(
        "[low, high] with 0 < low <= high", (), 2,
        lambda low, high: 0 < low <= high,
        lambda u, low, high: np.exp(np.log(low) + (np.log(high) - np.log(low)) * u),
    ),
    "lognormal": _Distribution(
        "[mu, sigma] of the logarithm, with sigma >= 0", (), 2,
        lambda mu, sigma: sigma >= 0,
        _lognormal,
    ),
    "power": _Distribution(
        "D or [D, scale] with D > 0, for scale * u^D", (1.0,), 2,
        lambda strength, scale: strength > 0,
        lambda u, strength, scale: scale * u**strength,
    ),
    "binary": _Distribution(
        "[a, b] or [a, b, p] with p, the probability of a, from 0 to 1", (0.5,), 3,
        lambda a, b, p: 0 <= p <= 1,
        lambda u, a, b, p: np.where(u < p, a, b),
    ),
}  # fmt: skip
DISTRIBUTIONS = tuple(_DISTRIBUTIONS)


def check_coupling(name: str, spec: Any) -> Spec:
    """The canonical form of a coupling: a float, or a one-key dict holding a list of floats."""
    if _is_sequence(spec):
        spec = {"values": spec}
    if not isinstance(spec, Mapping):
        return validate.number(name, spec)
    if len(spec) != 1:
        raise InputError(f"{name}: give one distribution, such as {{ uniform = [0.5, 2] }}")
    ((written, given),) = spec.items()
    kind = str(written).lower()
    if kind != "values" and kind not in _DISTRIBUTIONS:
        forms = (*DISTRIBUTIONS, "values")
        hint = suggest(written, forms)
        if hint.endswith("?"):  # the nearest name may be quite another distribution
            hint += f" The forms are {', '.join(forms)}"
        raise InputError(f"{name}: '{written}' is not a form of coupling: {hint}")
    listed = given if _is_sequence(given) else [given]
    values = [validate.number(f"{name}.{kind}[{i}]", x) for i, x in enumerate(listed)]
    if kind == "values":
        return {kind: values}
    law = _DISTRIBUTIONS[kind]
    if len(values) == law.parameters - len(law.defaults):
        values += law.defaults
    if len(values) != law.parameters or not law.valid(*values):
        raise InputError(f"{name}.{kind} = {given!r}: give {law.form}")
    return {kind: values}


def draw(name: str, spec: Any, count: int, key: tuple[int, int, int]) -> np.ndarray:
    """`count` values of a coupling, for the sample with `key` = (seed, length, index)."""
    checked = check_coupling(name, spec)
    if isinstance(checked, float):
        return np.full(count, checked)
    ((kind, values),) = checked.items()
    if kind == "values":
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} values: this chain needs {count}")
        return np.array(values)
    with np.errstate(over="ignore", invalid="ignore"):
        drawn = _DISTRIBUTIONS[kind].quantile(_uniform(name, count, key), *values)
    if not np.isfinite(drawn).all():
        raise InputError(f"{name}.{kind} = {values} overflows: give smaller parameters")
    return drawn


def _uniform(name: str, count: int, key: tuple[int, int, int]) -> np.ndarray:
    """Uniform numbers strictly between 0 and 1.

    NumPy keeps the raw streams of its bit generators fixed across versions, but not what
    `Generator` makes of them. Stored results depend on this function never changing.
    """
    digest = hashlib.sha256("{}:{}:{}:{}".format(*key, name).encode()).digest()
    bits = np.random.PCG64(int.from_bytes(digest[:16], "little")).random_raw(count)
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def _is_sequence(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)

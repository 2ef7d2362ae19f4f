"""Couplings: their written forms, and the random numbers behind them.

Every distribution is an inverse cumulative function applied to the same uniform numbers, which
depend only on (seed, length, index, name). Scanning a distribution's parameters therefore
moves a sample smoothly instead of drawing a new one.
"""

import copy
import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import validate
from ..errors import InputError, located, suggest

Spec = float | dict[str, list[float]]


class _Distribution(NamedTuple):
    form: str  # how to write it, for messages
    defaults: tuple[float, ...]  # of the trailing parameters
    parameters: int
    valid: Callable[..., bool]
    quantile: Callable[..., np.ndarray]


def _normal(u: np.ndarray, mean: float, sigma: float) -> np.ndarray:
    from scipy.special import ndtri

    return mean + sigma * ndtri(u)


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
    "normal": _Distribution(
        "[mean, sigma] with sigma >= 0", (), 2,
        lambda mean, sigma: sigma >= 0,
        _normal,
    ),
    "lognormal": _Distribution(
        "[mu, sigma] of the logarithm, with sigma >= 0", (), 2,
        lambda mu, sigma: sigma >= 0,
        lambda u, mu, sigma: np.exp(_normal(u, mu, sigma)),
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
    is_row = isinstance(spec, np.ndarray) and spec.shape == (count,) and spec.dtype.kind in "fiu"
    if is_row and np.isfinite(spec).all():
        return np.array(spec, dtype=float)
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


def own_arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """The arguments of a disorder function after rng and length, with their defaults."""
    parameters = list(inspect.signature(function).parameters.values()) if callable(function) else []
    if len(parameters) < 2:
        raise InputError("disorder must be a function of (rng, length, ...) that returns a dict")
    return {
        p.name: p.default for p in parameters[2:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }


def draw_own(
    function: Callable[..., Any],
    given: Mapping[str, Any],
    counts: Mapping[str, int],
    key: tuple[int, int, int],
    boundary: str,
) -> dict[str, Any]:
    """`given`, with the couplings that a user's function returns in place of its arguments."""
    _, length, index = key
    names = own_arguments(function)
    what = f"the disorder function '{getattr(function, '__name__', function)}'"
    offered = {**given, "boundary": boundary, "index": index}
    arguments = copy.deepcopy({name: offered[name] for name in names if name in offered})
    try:
        returned = function(np.random.Generator(_bits("", key)), length, **arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} failed with {located(error)}") from error
    if not isinstance(returned, Mapping):
        raise InputError(f'{what} must return a dict of couplings, such as {{"J": array}}')
    couplings = {name: spec for name, spec in given.items() if name in counts or name not in names}
    for name, values in returned.items():
        if name not in counts:
            raise InputError(f"{what} returns '{name}', not a coupling: {suggest(name, counts)}")
        if name in given and name not in names:
            raise InputError(f"{name} is given, and {what} returns it too: remove one")
        # One value a site also serves for bonds, so that one function fits chains and rings.
        fits = _is_sequence(values) and len(values) == length
        spec = values[: counts[name]] if fits else values
        try:
            couplings[name] = draw(name, spec, counts[name], key)
        except InputError as error:
            raise InputError(f"in what {what} returns, {error}") from error
    return couplings


def _bits(name: str, key: tuple[int, int, int]) -> np.random.PCG64:
    digest = hashlib.sha256("{}:{}:{}:{}".format(*key, name).encode()).digest()
    return np.random.PCG64(int.from_bytes(digest[:16], "little"))


def _uniform(name: str, count: int, key: tuple[int, int, int]) -> np.ndarray:
    """Uniform numbers strictly between 0 and 1.

    NumPy keeps the raw streams of its bit generators fixed across versions, but not what
    `Generator` makes of them. Stored results depend on this function never changing.
    """
    bits = _bits(name, key).random_raw(count)
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def _is_sequence(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)

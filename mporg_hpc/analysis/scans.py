"""Pick, group and order the points of a job by their parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..job.keys import method_keys, method_names
from ..store import Point, Results, describe_value
from ..store.picks import FLAG_COLUMNS, PickedPoint, with_flags
from ..text import identity
from .statistics import Floats

# The subscripts of a distribution's parameters, as in h_max.
PARAMETERS = {
    "uniform": ("min", "max"),
    "loguniform": ("min", "max"),
    "normal": ("mean", "sigma"),
    "lognormal": ("mu", "sigma"),
    "power": ("D", "scale"),
    "binary": ("a", "b", "p"),
}


def text(value: Any) -> str:
    """A parameter's value, short enough for a table or a legend."""
    if isinstance(value, dict) and len(value) == 1 and next(iter(value)) in PARAMETERS:
        ((family, given),) = value.items()
        return f"{family}[{', '.join(map(text, given))}]"
    return f"{value:.6g}" if isinstance(value, float) else describe_value(value)


def distinct(points: Iterable[Point], key: str) -> list[Any]:
    """The values that a key takes, in order of appearance."""
    return list({identity(v): v for v in (p.parameters.get(key) for p in points)}.values())


def varying(points: Sequence[Point], but: Iterable[str] = ()) -> list[str]:
    """The keys that take several values among the points."""
    keys = dict.fromkeys(key for point in points for key in point.parameters)
    left_out = set(but)
    return [key for key in keys if key not in left_out and len(distinct(points, key)) > 1]


def group(points: Iterable[Point], keys: Sequence[str]) -> list[tuple[dict[str, Any], list[Point]]]:
    """The points that agree in `keys`, each group with those keys' values."""
    groups: dict[Any, tuple[dict[str, Any], list[Point]]] = {}
    for point in points:
        shared = {key: point.parameters.get(key) for key in keys}
        groups.setdefault(identity(shared), (shared, []))[1].append(point)
    return list(groups.values())


def select(results: Results, where: Mapping[str, Any] | None) -> list[Point]:
    """The points whose parameters have the given values; a list allows any of its values.

    The keys `flags` and `correction_flags` pick samples instead."""
    points = list(results.points)
    for name, wanted in (where or {}).items():
        options = wanted if isinstance(wanted, list | tuple) else [wanted]
        if picks_samples(points, name):
            points = [with_flags(point, name.lower(), options) for point in points]
            continue
        key = known_key(points, name)
        choices, axis = distinct(points, key), make_axis(points, key)
        allowed = {identity(match(key, option, choices, axis)) for option in options}
        points = [p for p in points if identity(p.parameters.get(key)) in allowed]
    return points


def picks_samples(points: Sequence[Point], name: str) -> bool:
    return name.lower() in FLAG_COLUMNS and not any(name in p.parameters for p in points)


def pick_caveats(points: Sequence[Point]) -> list[str]:
    picked = any(isinstance(point, PickedPoint) for point in points)
    return ["samples picked by their flags are no fair draw of the disorder"] if picked else []


def known_key(points: Sequence[Point], name: str) -> str:
    keys = list(dict.fromkeys(key for point in points for key in point.parameters))
    # The exact spelling comes first, since a model may have both h and H.
    for key in [key for key in keys if key == name] + keys:
        if key.lower() == name.lower():
            return key
    raise InputError(f"the job has no parameter '{name}'; {suggest(name, [*keys, 'flags'])}")


def match(key: str, wanted: Any, choices: Sequence[Any], axis: "Axis | None") -> Any:
    """The choice that `wanted` is, or spells, or rounds to as a table prints it. A number also
    stands for the distribution that lies there on the `axis`."""

    def spellings(value: Any) -> set[str]:
        return {"".join(spell(value).lower().split()) for spell in (text, describe_value)}

    places = axis.coordinates if axis else {c: c for c in choices if isinstance(c, int | float)}
    try:
        number = float(wanted)
        nearest = min(places, key=lambda name: abs(places[name] - number))
        if math.isclose(places[nearest], number, rel_tol=1e-5, abs_tol=1e-15):
            return next(choice for choice in choices if identity(choice) == nearest)
    except (TypeError, ValueError):
        for choice in choices:
            if choice == wanted or spellings(choice) & spellings(wanted):
                return choice
    listed = "; ".join(map(text, choices))
    raise InputError(f"no point has {key} = {wanted}. The values of {key} are: {listed}")


def best(points: Sequence[Point]) -> Point:
    """The point to measure errors from: exact, or else swept, or else Algo 4, or else with the
    most states."""

    def merit(point: Point) -> tuple[Any, ...]:
        p = method_keys(point.parameters)
        kind = p["algorithm"] == "exact", p["algorithm"] != "sdrg", p["sweeps"] > 0
        tree = p["algorithm"] == 4
        size = -p["cutoff"], p["max_states"], p["states"], p["sweeps"]
        # Sweeps forget their start, so among them the algorithm only breaks a tie.
        rank = *kind, tree and not p["sweeps"], *size, tree
        return *rank, p["algorithm"] == 2, not p["group_sites"], p["precision"] != "double"

    return max(points, key=merit)


@dataclass(frozen=True)
class Axis:
    """A scanned key whose values lie on a line."""

    key: str
    label: str  # the key; for a distribution also the parameter that moves, as in h_max
    coordinates: dict[Any, float]  # by the identity of each value

    def positions(self, points: Iterable[Point]) -> Floats:
        return np.array([self.coordinates[identity(p.parameters[self.key])] for p in points])

    def sort(self, points: Sequence[Point]) -> list[Point]:
        return [points[index] for index in np.argsort(self.positions(points))]


def make_axis(points: Sequence[Point], key: str) -> Axis | None:
    """Numbers lie on a line. So do distributions of one family, by the last of their parameters
    that tells them all apart: the upper bound for h uniform in [0, 0.5], [0, 1] and [0, 2]."""
    choices = distinct(points, key)
    names = [identity(choice) for choice in choices]
    if all(isinstance(choice, Real) for choice in choices):
        return Axis(key, key, dict(zip(names, map(float, choices), strict=True)))
    if not all(isinstance(c, dict) and c.keys() == choices[0].keys() for c in choices):
        return None
    family = next(iter(choices[0]))
    if family not in PARAMETERS:
        return None
    rows = [np.ravel(choice[family]).tolist() for choice in choices]
    for place, column in reversed(list(enumerate(zip(*rows, strict=False)))):
        if len(set(column)) == len(choices):
            label = f"{key}_{PARAMETERS[family][place]}"
            return Axis(key, label, dict(zip(names, column, strict=True)))
    return None


def length_axis(points: Sequence[Point]) -> Axis:
    return Axis("length", "length", {n: float(n) for n in distinct(points, "length")})


def model_axes(points: Sequence[Point], but: Iterable[str] = ()) -> list[Axis]:
    """The scans that can drive a transition: h first, then the finest."""
    keys = varying(
        points, but=["length", "colors", "spin", *method_names(points[0].parameters), *but]
    )
    axes = [axis for key in keys if (axis := make_axis(points, key))]
    return sorted(axes, key=lambda axis: (axis.key != "h", -len(axis.coordinates)))


def choose_axis(points: Sequence[Point], name: str | None) -> Axis:
    axes = model_axes(points)
    if not axes:
        raise InputError("this needs a scan of a coupling, as in h = { linspace = [0.2, 0.6, 9] }")
    key = axes[0].key if name is None else known_key(points, name)
    for axis in axes:
        if axis.key == key:
            return axis
    choices = ", ".join(axis.key for axis in axes)
    raise InputError(
        f"the axis must be a scanned coupling, which {key} is not; choose from {choices}"
    )

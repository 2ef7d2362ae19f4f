"""Files of release 0.1.0. They have today's format, but their methods were not today's."""

import dataclasses

from ..method import METHOD_DEFAULTS
from .layout import FIRST_RELEASE, Header, Shapes

NEWER_COLUMNS = ("discarded_weight", "largest_bond", "correlation_floor")  # NaN in older samples
OLDER_SWEEPS = (
    "the swept samples saved by mporg 0.1.0 came from an older method, whose moments and "
    "correlations can be far off on long chains. They are kept, and have no largest_bond. "
    "To use today's method throughout, run the job into a new file."
)
OLDER_PRECISION = (
    'mporg 0.1.0 solved its samples with precision = "double", which can be far off at strong '
    "disorder"
)
_OLD_TOLERANCE = 1e-8  # the default, which files hold as if the job had asked for it


def is_legacy(header: Header) -> bool:
    """Whether no later release has added to the file."""
    return header.releases == [FIRST_RELEASE]


def is_swept(shapes: Shapes) -> bool:
    return "sweep_change" in shapes


def precision_key(header: Header) -> str:
    return next(key for key in header.job["method"] if key.endswith("precision"))


def keeps_double(header: Header) -> bool:
    """Whether the file has unswept samples of 0.1.0, which today's "double" continues."""
    methods = map(header.parameters, range(len(header.points)))
    return (
        FIRST_RELEASE in header.releases
        and header.job["method"][precision_key(header)] == "double"
        and any(isinstance(keys["algorithm"], int) and not keys["sweeps"] for keys in methods)
    )


def upgraded(old: Header, method: dict[str, object]) -> Header:
    """`old` with the keys that 0.1.0 left no choice in, if it is to join a job of this `method`."""
    if not is_legacy(old):
        return old
    keys, name = dict(old.job["method"]), "sweep_tolerance"
    if (keys[name], method[name]) == (_OLD_TOLERANCE, METHOD_DEFAULTS[name]):
        keys[name] = method[name]
    name = precision_key(old)
    if keys[name] == "double" and method.get(name) == METHOD_DEFAULTS["precision"]:
        keys[name] = method[name]
    return dataclasses.replace(old, job=old.job | {"method": keys})

"""Files of release 0.1.0. They have today's format, but their sweeps were another method."""

import dataclasses

from ..method import METHOD_DEFAULTS
from .layout import Header, Shapes

NEWER_COLUMNS = ("discarded_weight", "largest_bond")  # NaN in the samples of 0.1.0
OLDER_SWEEPS = (
    "the swept samples saved by mporg 0.1.0 came from an older method, whose moments and "
    "correlations can be far off on long chains. They are kept, and have no largest_bond. "
    "To use today's method throughout, run the job into a new file."
)
_OLD_TOLERANCE = 1e-8  # the default, which files hold as if the job had asked for it


def is_legacy(header: Header) -> bool:
    """Whether no later release has added to the file."""
    return header.versions.get("mporg_hpc") == "0.1.0"


def is_swept(shapes: Shapes) -> bool:
    return "sweep_change" in shapes


def upgraded(old: Header, today: Header) -> Header:
    """`old` as this release would have laid it out, if it is to join a file like `today`."""
    if not is_legacy(old) or is_legacy(today):
        return old
    method, key = old.job["method"], "sweep_tolerance"
    if (method[key], today.job["method"][key]) == (_OLD_TOLERANCE, METHOD_DEFAULTS[key]):
        method = method | {key: METHOD_DEFAULTS[key]}
    shapes = list(map(_with_newer_columns, old.shapes))
    return dataclasses.replace(old, job=old.job | {"method": method}, shapes=shapes)


def _with_newer_columns(shapes: Shapes) -> Shapes:
    if not is_swept(shapes):
        return shapes
    columns = list(shapes.items())
    place = list(shapes).index("sweep_change") + 1
    return dict(columns[:place] + [(name, ()) for name in NEWER_COLUMNS] + columns[place:])

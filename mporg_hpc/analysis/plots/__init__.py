"""Figures of a job's results. They need no display, and leave pyplot's state alone."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ...errors import InputError, suggest
from ..averages import quantities
from ..report import caveats
from ..scans import model_axes, pick_caveats
from . import accuracy, correlations, histograms, phases, profiles, scalars, tree
from .canvas import STYLE
from .legends import add_legends
from .request import Request
from .sheet import to_csv
from .view import View

__all__ = ["KINDS", "Request", "View", "render"]

KINDS: dict[str, Callable[[Request], Figure]] = {
    "binder": scalars.along_scan,
    "phase-diagram": phases.phase_diagram,
    "collapse": phases.collapse,
    "convergence": accuracy.convergence,
    "energy-flow": accuracy.energy_flow,
    "correlations": correlations.correlations,
    "entropy": profiles.entropy,
    "thermodynamics": profiles.thermodynamics,
    "gaps": histograms.gaps,
    "histogram": histograms.histogram,
    "tree": tree.tree,
}
# The options that only some kinds take.
HOMES = {
    "observable": ("collapse", "histogram"),
    "critical": ("collapse",),
    "psi": ("histogram", "gaps"),
    "log": ("histogram",),
    "rescale": ("histogram", "gaps"),
}
FORMATS = (".png", ".pdf", ".svg")

Destination = str | os.PathLike[str] | None


def render(kind: str, request: Request, output: Destination, data: Destination = None) -> Figure:
    painter = KINDS.get(kind.lower().replace("_", "-"))
    # A user's column may be older than these two kinds.
    yields = kind in ("histogram", "thermodynamics") and request.observable is None
    if not painter or (yields and any(kind in point.columns for point in request.points)):
        painter = observable_painter(kind, request)
    for option, homes in HOMES.items():
        given = getattr(request, option)
        if given is not None and given is not False and painter not in map(KINDS.get, homes):
            hint = f"; to plot {given} itself, give its name as the kind" * (option == "observable")
            raise InputError(
                f"only the plot of kind {' or kind '.join(homes)} takes {option}{hint}"
            )
    check_destination(output, "a figure", FORMATS)
    check_destination(data, "the data", (".csv",))
    with matplotlib.rc_context(STYLE):
        figure = painter(request)
        request.view.apply(request.grid, [a for a in request.grid if len(request.heights(a))])
        add_legends(request, figure)
        cumulants = painter in (scalars.along_scan, phases.phase_diagram, phases.collapse)
        notes = caveats(request.points, cumulants) + pick_caveats(request.points)
        notes = [] if painter is tree.tree else notes + request.notes
        if notes and request.ax is not None:  # the caller's figure is not ours to title
            warnings.warn("; ".join(notes), stacklevel=3)
        elif notes:
            figure.suptitle("\n".join(notes), fontsize="small", color="0.3", wrap=True)
        if output is not None:
            figure.savefig(output)
    if data is not None:
        Path(data).write_text(to_csv(request), encoding="utf-8")
    return figure


def check_destination(path: Destination, what: str, endings: tuple[str, ...]) -> None:
    if path is None:
        return
    if Path(path).suffix.lower() not in endings:
        raise InputError(f"{path}: the name of {what} must end in {' or '.join(endings)}")
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        cause = "it is a folder" if Path(path).is_dir() else "there is no such folder"
        raise InputError(f"cannot write {path}: {cause}")


def observable_painter(name: str, request: Request) -> Callable[[Request], Figure]:
    """Any entry of the summary is a kind of plot too."""
    known = [*KINDS, *dict.fromkeys(key for point in request.points for key in quantities(point))]
    if name not in known:
        raise InputError(f"there is no plot of kind '{name}'; {suggest(name, known)}")
    if not request.is_scalar(name):
        if correlations.by_distance(name):
            return lambda request: correlations.correlations(request, name)
        return lambda request: profiles.profile(request, name)
    if request.axis == "length" or (request.axis is None and not model_axes(request.points)):
        return lambda request: scalars.along_length(request, name)
    return lambda request: scalars.along_scan(request, name)

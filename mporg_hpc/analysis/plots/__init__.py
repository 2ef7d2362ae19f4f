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
from ..scans import model_axes
from . import accuracy, phases, profiles, tree
from .canvas import STYLE, Request

KINDS: dict[str, Callable[[Request], Figure]] = {
    "binder": phases.along_scan,
    "phase-diagram": phases.phase_diagram,
    "collapse": phases.collapse,
    "convergence": accuracy.convergence,
    "energy-flow": accuracy.energy_flow,
    "correlations": profiles.correlations,
    "entropy": profiles.entropy,
    "gaps": profiles.gaps,
    "tree": tree.tree,
}
FORMATS = (".png", ".pdf", ".svg")


def render(kind: str, request: Request, output: str | os.PathLike[str] | None) -> Figure:
    painter = KINDS.get(kind.lower().replace("_", "-")) or observable_painter(kind, request)
    if request.observable is not None and painter is not phases.collapse:
        raise InputError(
            f"only a collapse takes an observable; to plot {request.observable} itself, "
            "give its name as the kind"
        )
    for option, home in (("critical", "collapse"), ("psi", "gaps")):
        if getattr(request, option) is not None and painter is not KINDS[home]:
            raise InputError(f"only the plot of kind {home} takes {option}")
    if output is not None and Path(output).suffix.lower() not in FORMATS:
        raise InputError(f"{output}: a figure's name must end in one of {', '.join(FORMATS)}")
    with matplotlib.rc_context(STYLE):
        figure = painter(request)
        cumulants = painter in (phases.along_scan, phases.phase_diagram, phases.collapse)
        notes = [] if painter is tree.tree else caveats(request.points, cumulants)
        if notes and request.ax is not None:  # the caller's figure is not ours to title
            warnings.warn("; ".join(notes), stacklevel=3)
        elif notes:
            figure.suptitle("\n".join(notes), fontsize="small", color="0.3", wrap=True)
        if output is not None:
            try:
                figure.savefig(output)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
                raise InputError(f"cannot write {output}: {error.strerror}") from error
    return figure


def observable_painter(name: str, request: Request) -> Callable[[Request], Figure]:
    """Any entry of the summary is a kind of plot too."""
    known = [*KINDS, *dict.fromkeys(key for point in request.points for key in quantities(point))]
    if name not in known:
        raise InputError(f"there is no plot of kind '{name}'; {suggest(name, known)}")
    if not phases.is_scalar(request, name):
        return lambda request: profiles.profile(request, name)
    if request.axis == "length" or (request.axis is None and not model_axes(request.points)):
        return lambda request: phases.along_length(request, name)
    return lambda request: phases.along_scan(request, name)

"""Figures of a job's results. They need no display, and leave pyplot's state alone."""

import os
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ...errors import InputError, suggest
from ..report import caveats
from . import accuracy, phases, profiles, tree
from .canvas import STYLE, Request

KINDS: dict[str, Callable[[Request], Figure]] = {
    "binder": phases.binder,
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
    painter = KINDS.get(kind.lower().replace("_", "-"))
    if painter is None:
        raise InputError(f"there is no plot of kind '{kind}'; {suggest(kind, KINDS)}")
    if output is not None and Path(output).suffix.lower() not in FORMATS:
        raise InputError(f"{output}: a figure's name must end in one of {', '.join(FORMATS)}")
    with matplotlib.rc_context(STYLE):
        figure = painter(request)
        cumulants = painter in (phases.binder, phases.phase_diagram, phases.collapse)
        if painter is not tree.tree and (notes := caveats(request.points, cumulants)):
            figure.suptitle("\n".join(notes), fontsize="small", color="0.3", wrap=True)
        if output is not None:
            try:
                figure.savefig(output)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
                raise InputError(f"cannot write {output}: {error.strerror}") from error
    return figure

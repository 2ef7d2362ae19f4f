"""From samples to physics: averages with errors, Binder crossings, exponents and figures."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .pool import Source, opened
from .scaling import exponents
from .scans import select
from .summaries import summary
from .transitions import crossings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["crossings", "exponents", "plot", "summary"]


def plot(
    results: Source,
    kind: str = "binder",
    output: str | os.PathLike[str] | None = None,
    *,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    sample: int = 0,
    job: str | os.PathLike[str] | None = None,
    observable: str | None = None,
    critical: float | None = None,
    psi: float | str | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw a figure, and save it if `output` names a PNG, PDF or SVG file.

    `kind` is binder, phase-diagram, collapse, convergence, energy-flow, correlations, entropy,
    gaps, tree, or any observable of the summary. `axis` and `where` are as in `crossings`.
    A collapse is of `observable`, by default the Binder cumulants, around `critical` if that is
    known. Gaps are rescaled by L^`psi`, a number or "fit". A tree is that of `sample`; it needs
    the `job` file if the job has coupling files or code of your own. `ax` is a matplotlib Axes to
    draw in, or one for each panel.
    """
    from .plots import Request, render  # matplotlib is slow to import

    results = opened(results)
    points = select(results, where)
    request = Request(results, points, axis, sample, job, observable, critical, psi, ax)
    return render(kind, request, output)

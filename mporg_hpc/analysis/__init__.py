"""From samples to physics: averages with errors, Binder crossings, exponents and figures."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .pool import Source, opened
from .scaling import exponents
from .scans import select
from .summaries import summary
from .transitions import crossings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["crossings", "exponents", "plot", "summary"]

Limits = Sequence[float | None]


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
    log: bool = False,
    rescale: float | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    data: str | os.PathLike[str] | None = None,
) -> "Figure":
    """Draw a figure, and save it if `output` names a PNG, PDF or SVG file.

    `kind` is binder, phase-diagram, collapse, convergence, energy-flow, correlations, entropy,
    thermodynamics, gaps, histogram, tree, or any observable of the summary. `axis` and `where` are
    as in `crossings`. A collapse is of `observable`, by default the Binder cumulants, around
    `critical` if that is known. A histogram is of `observable`, such as "m2" or "entropy[7]", times
    L^`rescale`; or with `log`, of the logarithm of that. `psi` divides a logarithm by L^psi; for
    gaps it may be "fit". A tree is that of `sample`; it needs the `job` file if the job has
    coupling files or code of your own.

    The scales are "linear" or "log", and the limits are pairs, in which None leaves an end alone.
    `data` names a CSV file for the plotted numbers. `ax` is a matplotlib Axes to draw in, or one
    for each panel.
    """
    from .plots import Request, View, render  # matplotlib is slow to import

    results = opened(results)
    points, view = select(results, where), View(xscale, yscale, xlim, ylim)
    options = axis, sample, job, observable, critical, psi, ax, log, rescale
    return render(kind, Request(results, points, view, *options), output, data)

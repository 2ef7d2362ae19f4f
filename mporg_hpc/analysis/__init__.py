"""From samples to physics: averages with errors, Binder crossings, and figures."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .averages import summary
from .scans import Source, opened, select
from .transitions import crossings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["crossings", "plot", "summary"]


def plot(
    results: Source,
    kind: str = "binder",
    output: str | os.PathLike[str] | None = None,
    *,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    sample: int = 0,
    job: str | os.PathLike[str] | None = None,
) -> "Figure":
    """Draw a figure, and save it if `output` names a PNG, PDF or SVG file.

    `kind` is binder, phase-diagram, collapse, convergence, energy-flow, correlations, entropy,
    gaps or tree. `axis` and `where` are as in `crossings`. A tree is that of `sample`; it needs
    the `job` file if the job has coupling files or a model of your own.
    """
    from .plots import Request, render  # matplotlib is slow to import

    results = opened(results)
    return render(kind, Request(results, select(results, where), axis, sample, job), output)

"""The converged phase diagrams of two and three colors, with the paper's method beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mporg_hpc.analysis.plots.canvas import BESIDE, GUIDE, log_scale, panels, styles
from mporg_hpc.analysis.plots.phases import draw_predictions
from mporg_hpc.analysis.scans import distinct
from mporg_hpc.store import Point

from .crossing import Crossing, Pair, curves, effort, label, successive
from .study import Study, paragraphs, pick, table

CLOSE = 0.1  # a larger distance of the two lines is plain from the diagram itself

Lines = dict[tuple[float, Pair], tuple[Crossing, Crossing]]


def lines(points: Sequence[Point]) -> Lines:
    """By epsilon and pair of lengths, the crossings of U_m and of U_p."""
    found = {}
    for epsilon in sorted(distinct(points, "epsilon")):
        m, p = (successive(curves(pick(points, epsilon=epsilon), order)) for order in "mp")
        found |= {(epsilon, pair): (m[pair], p[pair]) for pair in m}
    return found


def longest(found: Lines) -> Lines:
    """Only the longest pair of lengths at each epsilon."""
    return {key: found[key] for key in dict(found.keys()).items()}


def diagram(good: Lines, plain: Lines, points: list[Point]) -> Figure:
    """The critical fields, and how their distance changes with the length where it is small."""
    figure, ((axes,), (split,)) = panels(2)
    figure.set_size_inches(9, 3.4)
    for index, (order, style) in enumerate(zip("mp", styles(2), strict=True)):
        for name, found, shift in ("converged", good, 1), ("paper's method", plain, 1.04):
            rows = [(e, c[index].value, c[index].error) for (e, _), c in longest(found).items()]
            x, y, error = np.reshape(sorted(rows), (-1, 3)).T
            look: dict[str, Any] = {} if found is good else {"mfc": "none", "ls": "", "alpha": 0.6}
            axes.errorbar(x * shift, y, error, label=f"$h_{order}$, {name}", **style | look)
    draw_predictions(axes, points)
    log_scale(axes, "x")
    axes.set(xlabel=r"$\epsilon$", ylabel="$h_c$")
    axes.legend(**BESIDE)

    close = sorted({e for (e, _), (m, p) in good.items() if p.value - m.value < CLOSE})
    for epsilon, style in zip(close, styles(len(close)), strict=True):
        apart = {pair[1]: p - m for (e, pair), (m, p) in good.items() if e == epsilon}
        y, error = np.transpose([(c.value, c.error) for c in apart.values()])
        split.errorbar(list(apart), y, error, label=rf"$\epsilon$ = {epsilon:.3g}", **style)
    split.axhline(0, **GUIDE)
    split.set(xlabel="the longer $L$", ylabel="$h_p - h_m$")
    if close:
        log_scale(split, "x")
        split.legend(**BESIDE)
    return figure


def section(study: Study, name: str, converged: list[Point], printed: list[Point]) -> str:
    good, plain = lines(converged), lines(printed)
    rows = [
        [f"{epsilon:g}", label(pair), m, p, p - m, *plain.get((epsilon, pair), "--")]
        for (epsilon, pair), (m, p) in good.items()
    ]
    header = ["epsilon", "lengths", "h_m", "h_p", "h_p - h_m"]
    counts = " or ".join(map(str, sorted({point.planned for point in printed})))
    return paragraphs(
        study.figure(name, diagram(good, plain, converged)),
        f"U_m crosses at h_m, and U_p at h_p. {effort(converged)} The paper's method is Algo 2 at "
        f"{printed[0].parameters['states']} states, on {counts} samples.",
        table([*header, "h_m, the paper's method", "h_p, the paper's method"], rows),
    )


def two_colors(study: Study) -> str:
    printed = study.points("phases-two-colors-weak", "phases-two-colors-strong")
    known = {0, *distinct(printed, "epsilon")}
    printed += [p for p in study.points("drift") if p.parameters["epsilon"] not in known]
    converged = study.points("converged-two-colors", "drift-converged")
    return section(study, "phases-two-colors", converged, printed)


def three_colors(study: Study) -> str:
    converged, printed = study.points("converged-three-colors"), study.points("phases-three-colors")
    return section(study, "phases-three-colors", converged, printed)

"""psi and beta/nu of three colors, on self-dual chains, whose critical point needs no search."""

from collections.abc import Sequence

from mporg_hpc.analysis.curves import Curve, binder_curves, observable_curves
from mporg_hpc.analysis.lengths import OMEGA, gap_widths, power_law
from mporg_hpc.analysis.plots.canvas import caption, log_scale, panels, styles
from mporg_hpc.analysis.scans import distinct, length_axis
from mporg_hpc.analysis.statistics import with_error

from .crossing import effort
from .study import Study, paragraphs, pick, table

# The label of a curve, its exponent, and the exponent for a curve that grows as L.
LAWS = (
    (r"$\sigma(\ln \Delta)$", "psi", 1.0),
    ("$[m^2]$", "beta/nu of m", -0.5),
    ("$[p^2]$", "beta/nu of p", -0.5),
)


def fits(curves: Sequence[Curve], unit: float) -> list[str]:
    """The pure power, the same from the third length on, and with corrections to scaling."""
    found = [power_law(curves), power_law(curves[min(2, len(curves) - 2) :])]
    powers = (fit.estimate(1) for fit in (*found, power_law(curves, None, OMEGA)))
    return [with_error(unit * power, abs(unit) * error) for power, error in powers]


def three_colors(study: Study) -> str:
    every = study.points("exponents-three-colors")
    epsilons = sorted(distinct(every, "epsilon"))
    figure, grid = panels(len(LAWS))
    exponents, cumulants = [], []
    for epsilon, style in zip(epsilons, styles(len(epsilons)), strict=True):
        points = pick(every, epsilon=epsilon)
        axis = length_axis(points)
        moments = (observable_curves(points, name, axis) for name in ("m2", "p2"))
        drawn = zip(LAWS, (gap_widths(points, axis), *moments), grid, strict=True)
        for (label, name, unit), curves, (axes,) in drawn:
            exponents.append([f"{epsilon:g}", name, *fits(curves, unit)])
            x, y, error = zip(*((c.length, c.u[0], c.error[0]) for c in curves), strict=True)
            axes.errorbar(x, y, error, label=caption({"epsilon": epsilon}), **style)
            axes.set(xlabel="$L$", ylabel=label)
        for order in "mp":
            cells = [with_error(c.u[0], c.error[0]) for c in binder_curves(points, order, axis)]
            cumulants.append([f"{epsilon:g}", f"U_{order}", *cells])
    for (axes,) in grid:
        log_scale(axes, "x")
        log_scale(axes, "y")
    grid[0][0].legend()
    lengths = [f"L = {length}" for length in sorted(distinct(every, "length"))]
    return paragraphs(
        study.figure("exponents-three-colors", figure),
        effort(every),
        table(
            ["epsilon", "exponent", "pure power", "from the third length", "corrected"], exponents
        ),
        table(["epsilon", "cumulant", *lengths], cumulants),
    )

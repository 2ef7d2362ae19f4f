"""Legends, placed where they cover no data."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from .canvas import BESIDE, GUIDE, LAW
from .request import Request

LOOK: dict[str, Any] = {"alignment": "left", "title_fontsize": 8}


def add_legends(request: Request, figure: Figure) -> None:
    """In our own figure they stand beside the panels: one for all, if one can serve."""
    found = {axes: entries(axes) for axes in request.grid}
    found = {axes: keys for axes, keys in found.items() if keys}
    if not found:
        return

    def legend(axes: Axes, **place: Any) -> Legend:
        keys, title = found[axes], request.titles.get(axes)
        return axes.legend(list(keys.values()), list(keys), title=title, **LOOK, **place)

    fullest = max(found.values(), key=len)
    shared = not request.titles and all(looks(keys) <= looks(fullest) for keys in found.values())
    if request.ax is not None:
        for axes in [max(found, key=lambda axes: len(found[axes]))] if shared else found:
            if covers_data(legend(axes, loc="best"), axes):
                legend(axes, **BESIDE)
    elif shared and len(request.grid) > 1:
        one = figure.legend(list(fullest.values()), list(fullest), loc="outside right center")
        make_room(figure, [one], 1)
    else:
        # A titled legend serves the panels that have the same curves.
        served = [looks(found[axes]) for axes in found if axes in request.titles]
        chosen = [a for a in found if a in request.titles or looks(found[a]) not in served]
        columns = {axes.get_position(original=True).x0.round(3) for axes in chosen}
        make_room(figure, [legend(axes, **BESIDE) for axes in chosen], len(columns))


def entries(axes: Axes) -> dict[str, Any]:
    """The handles by their labels: the curves of the data first, and then the guides."""
    handles, labels = axes.get_legend_handles_labels()
    pairs = sorted(zip(labels, handles, strict=True), key=lambda p: is_guide(p[1]))
    return dict(pairs)


def line_of(handle: Any) -> Any:
    return handle.lines[0] if isinstance(handle, ErrorbarContainer) else handle


def is_guide(handle: Any) -> bool:
    return str(line_of(handle).get_color()) in (GUIDE["color"], LAW["color"])


def looks(keys: dict[str, Any]) -> set[tuple[str, str]]:
    return {(label, str(line_of(handle).get_color())) for label, handle in keys.items()}


def make_room(figure: Figure, legends: list[Legend], columns: int) -> None:
    """Grow the figure, so that the panels keep their size."""
    boxes = [legend.get_window_extent() for legend in legends]
    width = max((box.width for box in boxes), default=0) / figure.dpi
    height = max((box.height for box in boxes), default=0) / figure.dpi
    figure.set_figwidth(figure.get_figwidth() + columns * (width + 0.1))
    figure.set_figheight(max(figure.get_figheight(), height + 0.7))


def covers_data(legend: Legend, axes: Axes) -> bool:
    axes.get_xlim()  # which settles the limits
    box = legend.get_window_extent()
    paths = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    paths += [c.get_transform().transform_path(p) for c in axes.collections for p in c.get_paths()]
    return any(len(path) and path.intersects_bbox(box, filled=False) for path in paths)

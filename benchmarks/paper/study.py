"""The folder that holds one scale's results, figures and report."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mporg_hpc import load
from mporg_hpc.analysis.plots.canvas import STYLE
from mporg_hpc.store import Point, Results


class Missing(Exception):
    """A section needs a job that has not finished."""


class Study:
    def __init__(self, folder: Path, scale: Mapping[str, list[list[str]]]) -> None:
        self.folder = folder
        self.scale = scale
        matplotlib.rcParams.update(STYLE)

    def runs(self, job: str) -> dict[Path, list[str]]:
        """The results file and the settings of each run that the scale makes of a job."""
        parts = enumerate(self.scale.get(job, [[]]), start=1)
        return {self.folder / f"{job}.{number}.h5": settings for number, settings in parts}

    def results(self, job: str) -> list[Results]:
        if all(path.exists() for path in self.runs(job)):
            parts = [load(path) for path in self.runs(job)]
            if all(part.complete for part in parts):
                return parts
        raise Missing(f"the job {job} has not finished")

    def points(self, *jobs: str) -> list[Point]:
        return [point for job in jobs for part in self.results(job) for point in part.points]

    def figure(self, name: str, figure: Figure) -> str:
        """Save a figure, and return the Markdown that shows it."""
        figure.savefig(self.folder / f"{name}.png", dpi=150)
        return f"![{name.replace('-', ' ')}]({name}.png)"


def pick(points: Iterable[Point], **parameters: Any) -> list[Point]:
    return [p for p in points if all(p.parameters[k] == v for k, v in parameters.items())]


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(parts)

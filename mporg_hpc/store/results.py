"""A results file, as users load it. Reading one runs no model's code."""

import os
from pathlib import Path
from typing import Any

from .frames import dataframe, dataset
from .points import Contents, Point

__all__ = ["Point", "Results", "load"]  # older pickles look for Point here


class Results(Contents):
    """The samples that a file held when it was loaded. Columns are read on demand.

    `job` is the job with its defaults filled in, `scanned` names its scanned keys, and `versions`
    names the software. `complete` says whether every sample of the whole job is there.

    Threads and other processes may read it and its points. A pickle holds the path, not the data.
    """

    def to_dataframe(self) -> Any:
        """A pandas DataFrame: one row a sample on offer, with the columns of `mporg export`."""
        return dataframe(self)

    def to_xarray(self) -> Any:
        """An xarray Dataset: one variable a column; one dimension a scanned key, then `sample`."""
        return dataset(self)

    def __repr__(self) -> str:
        state = "complete" if self.complete else "partial"
        samples = sum(map(len, self.points))
        return f"<results in {self.path}: {len(self.points)} points, {samples} samples, {state}>"


def load(path: str | os.PathLike[str]) -> Results:
    """Open a results file, finished or not. A run may be writing to it."""
    return Results(Path(path))

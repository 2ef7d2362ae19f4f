"""The exponents of one family of points, and the notes on what was assumed and left out."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from .fits import POOR, Fit, Fitted

POOR_FIT = "a poor fit: leave out short chains with --where, or narrow the scan"

Measured = TypeVar("Measured")


class Findings:
    """`parameters` are those that the points share, and `axis` is the key of their scan."""

    def __init__(self, parameters: Mapping[str, Any], axis: str | None) -> None:
        self.parameters, self.axis = parameters, axis
        self.entries: list[dict[str, Any]] = []
        self.remarks: list[str] = []
        self._missing: dict[tuple[str, str], list[float]] = {}

    def missing(self, name: str, reason: str, at: float | None = None) -> None:
        places = self._missing.setdefault((name, reason), [])
        places += [] if at is None or self.axis is None or at in places else [at]

    @contextlib.contextmanager
    def trying(self, name: str, at: float | None = None) -> Iterator[None]:
        """An InputError becomes the note on why this exponent is missing."""
        try:
            yield
        except InputError as refusal:
            self.missing(name, str(refusal), at)

    @property
    def notes(self) -> list[str]:
        """The remarks, and then one sentence for each reason."""
        names: dict[str, list[str]] = {}
        for (name, reason), places in self._missing.items():
            where = f" at {self.axis} = {', '.join(f'{x:.4g}' for x in places)}" if places else ""
            names.setdefault(f"{where}: {reason}", []).append(name)
        lacks = [f"no {listed(found, 'or')}{rest}" for rest, found in names.items()]
        return [*dict.fromkeys(self.remarks), *lacks]

    def add(
        self,
        name: str,
        observable: str,
        fitter: Callable[[Measured, bool], Fitted],
        measured: Measured,
        shortened: Measured | None,
        lengths: Sequence[int],
        **more: Any,
    ) -> tuple[dict[str, Any], Fit]:
        """Fit what was `measured` with corrections to scaling, and without; and what is left of
        it once `shortened`. `more` replaces keys of the entry."""

        def attempt(given: Measured | None, bent: bool) -> dict[str, float]:
            value = error = np.nan
            if given is not None:
                with contextlib.suppress(InputError):
                    value, error = fitter(given, bent).estimate
            return {"value": value, "error": error}

        (value, error), best = fitter(measured, True)
        warnings = []
        if best.quality < POOR:
            warnings.append(POOR_FIT)
        if math.isnan(error):
            warnings.append("samples that do not differ give no error, and no correction")
        entry = {
            "name": name,
            "observable": observable,
            "value": value,
            "error": error,
            "parameters": dict(self.parameters),
            "axis": self.axis,
            "at": np.nan,
            "lengths": list(lengths),
            "window": None,
            "chi2": best.chi2,
            "dof": best.dof,
            "quality": best.quality,
            "without_shortest": attempt(shortened, True),
            "effective": attempt(measured, False),
            "warnings": warnings,
        } | more
        self.entries.append(entry)
        return entry, best


def listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))

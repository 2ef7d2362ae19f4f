"""The samples of a point that carry certain flags, as a point of their own."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..flags import Flag
from .points import Point

FLAG_COLUMNS = ("flags", "correction_flags")
_ROWS_AT_A_TIME = 1024


class PickedPoint(Point):
    """The samples of `whole` that have the given indices. The others do not count as planned."""

    def __init__(self, whole: Point, samples: np.ndarray) -> None:
        self._whole = whole
        self._picked = np.flatnonzero(np.isin(whole.samples, samples))
        self.parameters, self.columns = whole.parameters, whole.columns
        self.planned = whole.planned - (len(whole.samples) - len(self))
        self.correction = whole.correction and PickedPoint(whole.correction, samples)

    def __len__(self) -> int:
        return len(self._picked)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._whole[name][self._picked]

    def __repr__(self) -> str:
        return f"<{len(self)} samples of {self._whole!r}>"

    @property
    def samples(self) -> np.ndarray:
        return self._whole.samples[self._picked]

    def read(self, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        rows = self._picked[start:stop]
        if not len(rows):
            return self._whole.read(name, 0, 0)
        runs = np.split(rows, np.flatnonzero(np.diff(rows // _ROWS_AT_A_TIME)) + 1)
        return np.concatenate([self._whole.read(name, r[0], r[-1] + 1)[r - r[0]] for r in runs])


def with_flags(point: Point, column: str, options: Sequence[Any]) -> Point:
    """The samples whose entry in one of the `FLAG_COLUMNS` fits any of the options."""
    level = point if column == "flags" else point.correction
    if level is None:
        raise InputError(f"{column}: this job has no [correction]; pick by flags")
    flags = np.asarray(level["flags"], dtype=np.int64)
    kept = np.zeros(len(flags), dtype=bool)
    for option in options:
        bits = None if str(option).strip().lower() == "any" else _bits(option)
        kept |= flags != 0 if bits is None else flags & bits == bits if bits else flags == 0
    return PickedPoint(point, level.samples[kept])


def _bits(option: Any) -> int:
    """Of 144, "144" or "unconverged+states_capped"."""
    known = {"none": 0} | {name.lower(): int(flag) for name, flag in Flag.__members__.items()}
    text = str(int(option) if isinstance(option, Flag) else option).strip().lower()
    bits = 0
    for word in re.split(r"\s*[+|\s]\s*", text.replace("-", "_")):
        value = int(word) if re.fullmatch(r"[0-9]{1,9}", word) else known.get(word)
        if value is None or value & ~sum(known.values()):
            raise InputError(f"there is no flag '{word}'; {suggest(word, [*known, 'any'])}")
        bits |= value
    return bits

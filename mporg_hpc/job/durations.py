"""Lengths of time, as people and schedulers write them."""

import math
import re

from ..errors import InputError

_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def parse_duration(key: str, value: str | float) -> float:
    """Seconds, from 5400, "90m", "1.5h", "MM:SS", "H:MM:SS" or Slurm's "D-H:MM:SS"."""
    text = str(value).strip().lower()
    seconds = math.nan
    if plain := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([smhd]?)", text):
        seconds = float(plain[1]) * _UNITS[plain[2]]
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d\d?){0,2}(?:\.\d+)?)", text):
        fields = list(map(float, clock[2].split(":")))
        units = (3600, 60, 1) if clock[1] else (3600, 60, 1)[-len(fields) :]
        seconds = 86400 * float(clock[1] or 0) + sum(
            map(math.prod, zip(fields, units, strict=False))
        )
    if not 0 <= seconds < math.inf:
        raise InputError(f"{key} {value}: give a time as seconds, 90m, 1.5h, 1:30:00 or 2-12:00:00")
    return seconds

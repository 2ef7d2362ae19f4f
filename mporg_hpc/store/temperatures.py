"""Which columns have the job's temperatures as their axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

THERMAL = ("thermal_energy", "thermal_entropy", "specific_heat", "susceptibility", "magnetization")


def temperatures_of(job: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """The axis of a thermodynamic column, and None for any other."""
    given = job.get("run", {}).get("temperatures") or ()
    thermal = name in THERMAL or name.startswith("susceptibility_")
    return np.array(given, dtype=float) if thermal and tuple(shape) == (len(given),) else None

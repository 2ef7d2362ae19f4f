"""How a sample is solved: the `[method]` table of a job."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

from . import validate
from .errors import InputError

MAX_STATES = 512
MAX_BOND = 4096
GAP_RULES = ("lowest", "largest", "cut")
PRECISIONS = ("auto", "double", "high")
TRUNCATIONS = ("lowest", "widest")
SOLVERS = ("auto", "lapack", "petsc")


@dataclass(frozen=True)
class Method:
    """The algorithm and its settings. Raises InputError for a value out of range."""

    algorithm: int | str = 2
    states: int = 8
    sweeps: int = 0
    gap_rule: str = "lowest"
    max_channels: int | None = None  # None: 8 for each channel of a bare bond
    stop_at: int = 1
    solver: str = "auto"
    sectors: bool = True
    sweep_tolerance: float = 1e-8
    cutoff: float = 1e-12
    max_states: int = 256
    group_sites: bool = True
    charge: int | str | Sequence[int] | None = None  # several are stored as text, such as "0,1"
    precision: str = "auto"
    truncation: str = "lowest"

    def __post_init__(self) -> None:
        checked = {
            "algorithm": _algorithm(self.algorithm),
            "states": validate.integer("states", self.states, 2, MAX_STATES),
            "sweeps": validate.integer("sweeps", self.sweeps, 0, 1000),
            "gap_rule": validate.choice("gap_rule", self.gap_rule, GAP_RULES),
            "stop_at": validate.integer("stop_at", self.stop_at, 1, 24),
            "solver": validate.choice("solver", self.solver, SOLVERS),
            "sweep_tolerance": validate.number("sweep_tolerance", self.sweep_tolerance),
            "cutoff": validate.number("cutoff", self.cutoff),
            "max_states": validate.integer("max_states", self.max_states, 2, MAX_BOND),
            "precision": validate.choice("precision", self.precision, PRECISIONS),
            "truncation": validate.choice("truncation", self.truncation, TRUNCATIONS),
            "charge": _charge(self.charge),
        }
        if self.max_channels is not None:
            checked["max_channels"] = validate.integer("max_channels", self.max_channels, 1, 1024)
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        for key in "sectors", "group_sites":
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"{key} = {getattr(self, key)!r}: give true or false")
        if not 0 <= self.sweep_tolerance < 1:
            raise InputError(
                f"sweep_tolerance = {self.sweep_tolerance!r}: give a relative change from 0 to 1"
            )
        if not 0 <= self.cutoff <= 1e-2:
            raise InputError(f"cutoff = {self.cutoff!r}: give a Schmidt weight from 0 to 0.01")

    @property
    def renormalizes(self) -> bool:
        """Whether this is one of the MPO renormalizations."""
        return isinstance(self.algorithm, int)

    @property
    def leaf_states(self) -> int:
        """The first blocks have as many sites as this many states can hold, and at least one."""
        return self.states if self.group_sites and self.algorithm != 4 else 1

    @property
    def charges(self) -> tuple[int, ...] | None:
        """The fixed sector, with one number for each of the model's charges."""
        return None if self.charge is None else tuple(map(int, str(self.charge).split(",")))


METHOD_DEFAULTS = {field.name: field.default for field in fields(Method)}


def _charge(value: object) -> int | str | None:
    """A form that a job cannot take for a scan, and that survives JSON."""
    if value is None:
        return None
    parts = list(value) if isinstance(value, tuple | list) else [value]
    if isinstance(value, str):
        parts = re.split(r"\s*,\s*|\s+", value.strip("()[] "))
    texts = [str(part).removesuffix(".0") for part in parts]
    if not texts or not all(re.fullmatch(r"[-+]?[0-9]{1,15}", text) for text in texts):
        raise InputError(
            f"charge = {value!r}: give a whole number (2 Sz for xxz), or one for each of the "
            'model\'s charges, as in "0,1"'
        )
    return int(texts[0]) if len(texts) == 1 else ",".join(str(int(text)) for text in texts)


def _algorithm(value: object) -> int | str:
    name = str(value).strip().lower()
    if name in ("1", "2", "3", "4"):
        return int(name)
    if name in ("sdrg", "exact"):
        return name
    raise InputError(f'algorithm = {value!r} is unknown: choose from 1, 2, 3, 4, "sdrg", "exact"')

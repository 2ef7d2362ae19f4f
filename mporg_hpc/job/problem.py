"""From a point of a job and a sample's index to a chain, and on to its values."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, defined_at
from ..measure.observables import Shapes
from ..method import Method
from ..models import Chain, Model
from ..models.disorder import own_arguments
from ..sample import Own, check, columns, evaluate
from .code import Code, is_own
from .keys import method_keys

# Names that results, their summary or their export have given to something else.
_TAKEN = (
    "seconds", "flags", "sample", "samples", "length", "algorithm", "states", "parameters",
    "planned", "failed", "correction", "reference", "log_gap", "done",
)  # fmt: skip
_TAKEN_STARTS = ("binder_", "typical_", "correction_")

Rows = Mapping[str, np.ndarray]  # by coupling, the values that come from a file


@dataclasses.dataclass(frozen=True)
class Problem:
    """What is solved at one point. `observables` are the built-in ones, and `own` the user's."""

    model: Model
    length: int
    boundary: str
    couplings: dict[str, Any]
    method: Method
    seed: int
    observables: tuple[str, ...]
    own: Own
    disorder: Callable[..., Any] | None
    temperatures: tuple[float, ...] = ()

    @classmethod
    def at(cls, parameters: Mapping[str, Any], code: Code, run: Mapping[str, Any]) -> "Problem":
        model = code.factory.build(**{key: parameters[key] for key in code.factory.options})
        keys = [*model.couplings, *(own_arguments(code.disorder) if code.disorder else ())]
        return cls(
            model,
            parameters["length"],
            parameters["boundary"],
            {key: parameters[key] for key in keys if key in parameters and key != "boundary"},
            Method(**method_keys(parameters)),
            run["seed"],
            tuple(name for name in run["observables"] if not is_own(name)),
            code.observables,
            code.disorder,
            tuple(run.get("temperatures") or ()),
        )

    @property
    def kind(self) -> tuple[Any, ...]:
        """Points of one kind differ only in their couplings, and cost about the same."""
        return id(self.model), self.length, self.boundary, self.method

    @property
    def files(self) -> dict[str, str]:
        """The file of each coupling that has one."""
        given = {key: v for key, v in self.couplings.items() if key in self.model.couplings}
        return {key: v["file"] for key, v in given.items() if isinstance(v, dict) and "file" in v}

    def chain(self, index: int, rows: Rows) -> Chain:
        couplings: dict[str, Any] = {**self.couplings, **rows}
        if self.disorder:
            couplings["disorder"] = self.disorder
        return self.model.sample(
            self.length, seed=self.seed, index=index, boundary=self.boundary, **couplings
        )

    def check(self, rows: Rows) -> None:
        """Raise InputError if the first sample could not be drawn or solved. Nothing is solved."""
        chain = self.chain(0, rows)
        check(chain, self.method, self.observables)
        for key, values in self.chain(0, rows).couplings.items() if self.disorder else ():
            if not np.array_equal(values, chain.couplings[key]):
                raise InputError(
                    f"the disorder function{defined_at(self.disorder)} gives another {key} each "
                    "time for the same sample: take all random numbers from its argument rng"
                )

    def shapes(self) -> Shapes:
        """The columns, but for those of the user's observables."""
        setting = self.model, self.length, self.boundary, self.method
        shapes = columns(*setting, self.observables, self.temperatures)
        for name in self.own:
            if name in shapes or name in _TAKEN or name.startswith(_TAKEN_STARTS):
                raise InputError(f"'{name}' has another meaning in results: rename that observable")
        return shapes

    def columns_of(self, observables: Collection[str]) -> set[str]:
        """Those of some built-in observables, without the details that any solve gives."""
        names = [name for name in self.observables if name in observables]
        setting = self.model, self.length, self.boundary, self.method
        return columns(*setting, names).keys() - columns(*setting, ()).keys()

    def giving(self, wanted: Collection[str]) -> "Problem":
        """The same state, measured only for these columns. The gap has a say in the solve."""
        names = [n for n in self.observables if n == "gap" or self.columns_of([n]) & set(wanted)]
        own = {name: function for name, function in self.own.items() if name in wanted}
        return dataclasses.replace(self, observables=tuple(names), own=own)

    def evaluate(self, index: int, rows: Rows, shapes: Shapes | None = None) -> dict[str, Any]:
        """The values of one sample. Those of a user's observables must have these `shapes`."""
        chain = self.chain(index, rows)
        record = evaluate(chain, self.method, self.observables, self.own, self.temperatures)
        for name, function in self.own.items():
            if shapes and (shape := np.shape(record.values[name])) != shapes[name]:
                raise InputError(
                    f"the observable '{name}'{defined_at(function)} changed its shape from "
                    f"{shapes[name]} to {shape}: the shape may depend only on the model, the "
                    "length, the boundary and the algorithm. Fill up with NaN"
                )
        return {**record.values, "flags": int(record.flags)}

    def own_shapes(self, index: int, rows: Rows) -> Shapes:
        """Of the user's observables, from one roughly solved sample."""
        rough = dataclasses.replace(
            self.method,
            sweeps=min(self.method.sweeps, 1),
            max_states=min(self.method.max_states, 16),
        )
        values = evaluate(self.chain(index, rows), rough, (), self.own).values
        return {name: np.shape(values[name]) for name in self.own}

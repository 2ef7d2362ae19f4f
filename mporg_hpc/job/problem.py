"""From a point of a job and a sample's index to a chain, and on to its values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..measure.observables import Shapes
from ..method import METHOD_DEFAULTS, Method
from ..models import Chain, Model, ModelFactory
from ..sample import columns, evaluate

Rows = Mapping[str, np.ndarray]  # by coupling, the values that come from a file


@dataclasses.dataclass(frozen=True)
class Problem:
    """What is solved at one point."""

    model: Model
    length: int
    boundary: str
    couplings: dict[str, Any]
    method: Method
    seed: int
    observables: tuple[str, ...]

    @classmethod
    def at(
        cls, parameters: Mapping[str, Any], factory: ModelFactory, run: Mapping[str, Any]
    ) -> "Problem":
        model = factory.build(**{key: parameters[key] for key in factory.options})
        return cls(
            model,
            parameters["length"],
            parameters["boundary"],
            {key: parameters[key] for key in model.couplings if key in parameters},
            Method(**{key: parameters[key] for key in METHOD_DEFAULTS if key in parameters}),
            run["seed"],
            tuple(run["observables"]),
        )

    @property
    def kind(self) -> tuple[Any, ...]:
        """Points of one kind differ only in their couplings, and cost about the same."""
        return id(self.model), self.length, self.boundary, self.method

    @property
    def files(self) -> dict[str, str]:
        """The file of each coupling that has one."""
        return {
            k: v["file"] for k, v in self.couplings.items() if isinstance(v, dict) and "file" in v
        }

    def chain(self, index: int, rows: Rows) -> Chain:
        couplings: dict[str, Any] = {**self.couplings, **rows}
        return self.model.sample(
            self.length, seed=self.seed, index=index, boundary=self.boundary, **couplings
        )

    def shapes(self) -> Shapes:
        return columns(self.model, self.length, self.boundary, self.method, self.observables)

    def evaluate(self, index: int, rows: Rows) -> dict[str, Any]:
        record = evaluate(self.chain(index, rows), self.method, self.observables)
        return {**record.values, "flags": int(record.flags)}

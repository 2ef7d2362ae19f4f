"""Single samples with known values, computed by independent code."""

import json
from pathlib import Path

import pytest

from mporg_hpc import ashkin_teller, ising, xxz

CASES = json.loads((Path(__file__).parent / "data" / "samples.json").read_text())


def cases(*kinds, slow=()):
    return [
        pytest.param(case, id=case["id"], marks=[pytest.mark.slow] * (case["id"] in slow))
        for case in CASES
        if case["kind"] in kinds
    ]


def chain_of(case):
    table = dict(case["model"])
    name = table.pop("name")
    if name == "ising":
        return ising().sample(**table)
    model = xxz(table.pop("spin")) if name == "xxz" else ashkin_teller(table.pop("colors"))
    return model.sample(**table)


def values_of(state):
    return {"energy": state.energy, "gap": state.gap, **state.moments()}

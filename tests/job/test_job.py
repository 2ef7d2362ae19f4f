import re

import numpy as np
import pytest
from launch import ISING, write_job

from mporg_hpc import InputError, run
from mporg_hpc.campaign.plan import Plan
from mporg_hpc.job.spec import load_job
from mporg_hpc.store.layout import Shards

CLEAN = """# d\u00e9sordre fort
[model]
name = "ising"
length = [8, 16]
J = { uniform = [0.5, 2.0] }
h = 1.0
B = 1e-4
[method]
sectors = false
[run]
samples = 100
"""


def tables(**model):
    return {"model": {"name": "ising", "length": 4, "J": 1, "h": 1} | model}


def test_defaults_are_filled_in_and_the_result_is_a_job_again():
    job = load_job(tables())
    assert job.tables["model"] == {
        "name": "ising", "length": 4, "boundary": "open", "J": 1.0, "h": 1.0, "B": 0.0
    }  # fmt: skip
    assert job.tables["method"]["algorithm"] == 2
    assert job.tables["run"] == {
        "samples": 1,
        "seed": 0,
        "observables": ["energy", "gap", "moments"],
    }
    assert load_job(job.tables).tables == job.tables


def test_every_key_but_the_name_can_be_scanned():
    model = {
        "name": "ashkin-teller", "epsilon": np.array([0.5, 2]), "h": 1, "colors": range(2, 4),
        "J": [1, {"power": 2}], "boundary": ["open", "periodic"],
        "length": {"geomspace": [4, 16, 3]},
    }  # fmt: skip
    job = load_job({"model": model, "method": {"states": [4, 8], "algorithm": [1, "EXACT"]}})
    assert job.scans == {
        "length": [4, 8, 16], "boundary": ["open", "periodic"], "colors": [2, 3],
        "J": [1.0, {"power": [2.0, 1.0]}], "epsilon": [0.5, 2.0],
        "algorithm": [1, "exact"], "states": [4, 8],
    }  # fmt: skip
    assert [point["length"] for point in job.points()] == [4] * 64 + [8] * 64 + [16] * 64


@pytest.mark.parametrize(("kind", "first"), [("linspace", -0.3), ("geomspace", 0.01)])
def test_a_finer_range_meets_the_points_of_a_coarser_one(kind, first):
    coarse, fine = (load_job(tables(h={kind: [first, 0.6, n]})).scans["h"] for n in (10, 28))
    assert fine[::3] == coarse
    assert coarse == pytest.approx(getattr(np, kind)(first, 0.6, 10), rel=1e-11, abs=1e-15)


def test_ranges_give_the_numbers_that_one_would_type():
    scan = [{"linspace": [-0.1, 0.3, 5]}, 0.3, 0.35]
    assert load_job(tables(h=scan)).scans["h"] == [-0.1, 0.0, 0.1, 0.2, 0.3, 0.35]


def test_a_scan_inside_a_distribution_is_a_list_of_whole_ones():
    job = load_job(
        tables(
            J={"uniform": [[0, 0.25], {"linspace": [0.5, 1, 2]}]},
            h=[1, {"power": {"geomspace": [1, 4, 3]}}, {"power": [3, 2]}],
        )
    )
    assert job.scans == {
        "J": [{"uniform": [low, high]} for low in (0, 0.25) for high in (0.5, 1)],
        "h": [1, *({"power": given} for given in ([1, 1], [2, 1], [4, 1], [3, 2]))],
    }
    assert load_job(job.tables).tables == job.tables


def test_a_released_ashkin_teller_job_gains_no_key():
    model = load_job(tables(name="ashkin-teller", epsilon=1)).tables["model"]
    assert list(model) == ["name", "length", "boundary", "colors", "J", "h", "epsilon"]


def test_overrides(tmp_path):
    overrides = [
        "RUN.Samples=1e3",
        "model.j={power=2}",
        "method.algorithm=exact",
        "model.h=[.5, 2]",
    ]
    job = load_job(write_job(tmp_path), overrides).tables
    assert job["run"]["samples"] == 1000
    assert (job["model"]["J"], job["model"]["h"]) == ({"power": [2.0, 1.0]}, [0.5, 2.0])
    assert job["method"]["algorithm"] == "exact"


@pytest.mark.parametrize(
    "saved",
    [
        *map(CLEAN.encode, ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(
            CLEAN.replace(*change).encode()
            for change in [
                ("\n", "\r\n"), ("\n", "\r"), ("\n", "\n\n"), (" = ", "\u00a0=\t"),
                ("1e-4", "1.0D-4"), ("0.5, 2.0", ".5, 2."), ("8, 16", "8 16"), ("8, 16", "8; 16"),
                ('"ising"', "\u201cising\u201d"), ("false", "False"), ("100", "1e2"),
                ("# d", "Un d"),
            ]
        ),
        CLEAN.upper().encode(),
        CLEAN.lower().encode(),
    ],
    ids=lambda _: "",
)  # fmt: skip
def test_a_job_as_people_save_it(tmp_path, saved):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "saved.toml").write_bytes(saved)
    assert load_job(tmp_path / "saved.toml").tables == load_job(tmp_path / "clean.toml").tables


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length", "lenght", "did you mean 'length'"),
        ("states", "state", "did you mean 'states'"),
        ("name", "nmae", "is 'nmae' meant to be 'name'"),
        ("[method]", "[methods]", "did you mean 'method'"),
        ("[method]", "", "belongs in [method]"),
        ("[model]", "", "outside any table"),
        ("ising", "isnig", "did you mean 'ising'"),
        ("uniform", "unifrom", "did you mean 'uniform'"),
        ("[0.5, 1.0]", "{ linspce = [0, 1, 3] }", "did you mean 'linspace'"),
        ("[0.5, 1.0]", "{ logspace = [0, 1, 3] }", "write { geomspace = "),
        ("[4, 7]", "{ logspace = [1, 2, 3] }", "write { geomspace = "),
        ("[0.5, 1.5]", "[0, { logspace = [0, 1, 3] }]", "write { geomspace = "),
        ("uniform", "gaussian", "write { normal = "),
        ("[0.5, 1.5]", "[0.5, [0.25, 1]]", "low <= high"),
        ("[0.5, 1.5]", "[0, { linspace = [1, 2, 60000] }]", "240,000 points"),
        ("seed = 3", 'observables = ["enrgy"]', "did you mean 'energy'"),
        ("h = [0.5, 1.0]", "", "h is missing"),
        ("h = [0.5, 1.0]", "h = 1\nH = 2", "h is given twice"),
        ("[0.5, 1.0]", "nan", "h = nan: give a finite number"),
        ("[0.5, 1.0]", "[1, inf]", "h = inf"),
        ("[0.5, 1.0]", "[]", "h = []"),
        ("[0.5, 1.0]", "0,5", "job.toml, line 6"),
        ("[0.5, 1.0]", "{ linspace = [1, 0, 3] }", "reversed"),
        ("[0.5, 1.0]", "{ geomspace = [0, 1, 3] }", "above zero"),
        ("[0.5, 1.0]", "{ values = [1, 2, 3, 4] }", "h has 4 values: this chain needs 7"),
        ("[0.5, 1.0]", '{ file = "h.txt" }', "cannot read"),
        ("[0.5, 1.5]", "[1.5, 0.5]", "low <= high"),
        ('"ising"', "ising", "put text in quotes"),
        ("samples = 10", 'samples = "60"', "without quotes"),
        ("samples = 10", "samples = 2.5", "samples = 2.5"),
        ("samples = 10", "samples = [1, 2]", "samples = [1, 2]"),
        # The limits
        ("[4, 7]", "10_000_001", "to 10,000,000"),
        ("states = 4", "states = 100000", "states = 100000"),
        ('"ising"', '"ashkin-teller"\ncolors = 40', "colors = 40"),
        ("samples = 10", "samples = 1e12", "to 100,000,000"),
        ("[0.5, 1.0]", "{ linspace = [0, 1, 1e12] }", "to 100,000"),
        ("[0.5, 1.0]", "{ linspace = [0, 1, 60000] }", "120,000 points"),
    ],
)
def test_bad_input_is_named_and_touches_no_file(tmp_path, old, new, message):
    job = write_job(tmp_path, ISING.replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)):
        run(job, tmp_path / "out.h5")
    assert list(tmp_path.iterdir()) == [job]


def test_the_size_of_the_file_is_limited_and_shards_divide_it():
    job = load_job(tables(h={"linspace": [0, 1, 300]}) | {"run": {"samples": 10**8}})
    with pytest.raises(InputError, match=r"would take 1\.44 TB"):
        Plan(job, Shards())
    assert Plan(job, Shards(100, (0,))).header.rows == 10**6

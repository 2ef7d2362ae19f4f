"""Flags by name: in exports, and in `--where`."""

import csv
import json

import h5py
import numpy as np
import pytest

import mporg_hpc
from mporg_hpc import Flag
from mporg_hpc.cli import main

FLAGS = [0, 144, 128, 0, 16, 2]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    job = {
        "model": {"name": "ising", "length": [4, 6], "J": {"uniform": [0, 1]}, "h": 0.5},
        "correction": {"algorithm": "exact", "samples": 3},
        "run": {"samples": 6},
    }
    path = tmp_path_factory.mktemp("flags") / "out.h5"
    mporg_hpc.run(job, path, quiet=True)
    with h5py.File(path, "r+") as file:
        file["columns/flags"][:] = [FLAGS, [0] * 6]
        file["correction/columns/flags"][:] = [[0, 0, 256], [0, 0, 0]]
    return str(path)


def exported(capsys, path, *conditions):
    assert main(["export", path, *(f"--where={condition}" for condition in conditions)]) == 0
    printed = capsys.readouterr()
    assert "partial" not in printed.err
    return list(csv.DictReader(printed.out.splitlines()))


def test_names_follow_all_other_columns(path, capsys):
    rows = exported(capsys, path)
    assert list(rows[0])[-3:] == ["correction_flags", "flag_names", "correction_flag_names"]
    assert (rows[1]["flags"], rows[1]["flag_names"]) == ("144", "unconverged+states_capped")
    assert [row["correction_flag_names"] for row in rows[1:4]] == ["", "state_unresolved", ""]
    pytest.importorskip("xarray")
    results = mporg_hpc.load(path)
    assert list(results.to_dataframe()["flag_names"]) == [row["flag_names"] for row in rows]
    attributes = results.to_xarray()["flags"].attrs
    meanings = dict(zip(attributes["flag_masks"], attributes["flag_meanings"].split(), strict=True))
    assert meanings[128] == "states_capped"


@pytest.mark.parametrize(
    ("conditions", "samples"),
    [
        (["flags=128"], [1, 2]),
        (["flags=States_Capped"], [1, 2]),
        (["flags=144"], [1]),
        (["flags=unconverged+states_capped"], [1]),
        (["flags=unconverged", "flags=gap_unresolved"], [1, 4, 5]),
        (["flags=any"], [1, 2, 4, 5]),
        (["flags=none", "length=4"], [0, 3]),
        (["correction_flags=any"], [2]),
        (["flags=failed"], []),
    ],
)
def test_where_picks_whole_rows_by_their_flags(path, capsys, conditions, samples):
    everything = exported(capsys, path)
    assert exported(capsys, path, *conditions) == [everything[index] for index in samples]


@pytest.mark.parametrize(("word", "cause"), [("capped", "states_capped"), ("65536", "no flag")])
def test_an_unknown_flag_is_refused(path, capsys, word, cause):
    assert main(["export", path, "--where", f"flags={word}"]) == 2
    assert cause in capsys.readouterr().err


def test_averages_of_picked_samples(path, capsys):
    exact = mporg_hpc.load(path).points[0].correction["energy"]
    point = mporg_hpc.summary(path, where={"flags": Flag.STATES_CAPPED})["points"][0]
    assert point["energy"]["mean"] == pytest.approx(np.mean(exact[1:3]))
    assert main(["summary", path, "--where", "flags=none", "--format", "json"]) == 0
    assert [point["samples"] for point in json.loads(capsys.readouterr().out)["points"]] == [2, 6]

"""Every later version must open format1.h5 to format3.h5, and go on with their jobs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mporg_hpc
from mporg_hpc import InputError, load, run
from mporg_hpc.store.hdf5 import h5py

FIXTURE = Path(__file__).with_name("format1.h5")
JOB = FIXTURE.with_suffix(".toml")


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copy(FIXTURE, tmp_path))


def test_the_fixture_holds_what_its_job_gives_today(tmp_path):
    old, new = load(FIXTURE), run(JOB, tmp_path / "new.h5")
    assert old.complete and old.scanned == ("length", "h", "algorithm")
    assert [point["samples"] for point in mporg_hpc.summary(old)["points"]] == [4] * 8
    for then, now in zip(old.points, new.points, strict=True):
        assert then.parameters == now.parameters | {"precision": "double"}
        for name in ("energy", "gap", "m2", "m4", "p2", "p4", "entropy"):
            assert then[name] == pytest.approx(now[name], abs=1e-9)


def test_the_fixture_can_be_extended(copy):
    results = run(JOB, copy, overrides=["run.samples=5"])
    assert results.complete and len(results.points[0]) == 5
    assert np.array_equal(results.points[0]["seconds"][:4], load(FIXTURE).points[0]["seconds"])


def test_plain_h5py_reads_the_documented_layout(copy):
    point = load(copy).points[1]
    with h5py.File(copy) as file:
        assert dict(file.attrs) == {"format": "mporg_hpc", "format_version": 1}
        assert json.loads(file["job"][()])["method"]["gap_rule"] == "lowest"
        assert json.loads(file["points"][()])[1] == {"length": 3, "h": 0.3, "algorithm": "exact"}
        assert file["done"][()].all() and file["sample"][()].tolist() == [0, 1, 2, 3]
        assert np.array_equal(file["columns/energy"][1], point["energy"])
        assert np.array_equal(file["columns/entropy"][1, :, :2], point["entropy"])
        assert np.isnan(file["columns/entropy"][1, :, 2]).all()


def test_format_2_opens_as_documented_and_extends(tmp_path):
    fixture = FIXTURE.with_name("format2.h5")
    old = load(fixture).points[1].correction
    with h5py.File(shutil.copy(fixture, tmp_path)) as file:
        assert file.attrs["format_version"] == 2
        assert json.loads(file["job"][()])["correction"] == {"samples": 2, "algorithm": "exact"}
        assert file["correction/done"][()].all() and file["correction/sample"][1] == 1
        assert np.array_equal(file["correction/columns/entropy"][1], old["entropy"])
    job, more = fixture.with_suffix(".toml"), ["correction.samples=3"]
    extended = run(job, tmp_path / fixture.name, overrides=more).points[1].correction
    fresh = run(job, tmp_path / "new.h5", overrides=more).points[1].correction
    assert np.array_equal(extended["seconds"][:2], old["seconds"])
    assert extended["m2"] == pytest.approx(fresh["m2"], abs=1e-9)


def test_format_3_opens_as_documented_and_resumes(tmp_path):
    fixture = FIXTURE.with_name("format3.h5")
    old = load(fixture).points[0].correction
    assert old["attempts"].tolist() == [2] * 3 and "end_to_end_m" not in old
    with h5py.File(shutil.copy(fixture, tmp_path)) as file:
        assert file.attrs["format_version"] == 3
        assert json.loads(file["lacking"][()]) == [["end_to_end_m"]]
        assert json.loads(file["correction/retries"][()])[0]["settings"] == {"max_states": 64}
        assert (file["correction/retry1/done"][()] == 9).all()
        assert np.array_equal(file["correction/retry1/columns/m2"][0], old["m2"])
        assert np.array_equal(file["correction/columns/m2"][0], old.before()["m2"])
    job = fixture.with_suffix(".toml")
    resumed, fresh = (run(job, tmp_path / n).points[0].correction for n in (fixture.name, "new.h5"))
    assert np.array_equal(resumed["m2"], old["m2"])
    assert resumed["end_to_end_m"] == pytest.approx(fresh["end_to_end_m"], abs=1e-6)


def test_a_compressed_copy_reads_the_same(copy):
    with h5py.File(copy, "r+") as file:
        energy = file["columns"].pop("energy")[()]
        file["columns"].create_dataset("energy", data=energy, compression="gzip")
    for path in (FIXTURE, copy):
        assert np.array_equal(load(path).points[5].read("energy", 1, 3), energy[5, 1:3])


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [("format_version", 4, "upgrade mporg_hpc"), ("format", "other", "not a results file")],
)
def test_other_formats_are_named(copy, attribute, value, message):
    with h5py.File(copy, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(InputError, match=message):
        load(copy)


def test_missing_and_damaged_files_are_named(copy):
    copy.write_bytes(copy.read_bytes()[:9000])
    with pytest.raises(InputError, match="damaged"):
        load(copy)
    with pytest.raises(InputError, match="No such file"):
        load(copy.with_name("missing.h5"))
    with pytest.raises(InputError, match="Is a directory"):
        load(copy.parent)

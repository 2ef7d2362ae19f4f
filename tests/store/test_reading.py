"""Loaded results in other processes and threads, and as tables."""

import concurrent.futures
import io
import multiprocessing
import operator
import pickle
import sys

import numpy as np
import pytest
from launch import probe_job, write_job

from mporg_hpc import InputError, load, run
from mporg_hpc.cli import main

ARRAYS = ['run.observables=["energy", "entropy"]']


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reading")
    return run(write_job(folder), folder / "out.h5", overrides=ARRAYS)


def count_misreadings(results, expected, wrong):
    for turn in range(100):
        wrong.value += not np.array_equal(results.points[turn % 4]["entropy"], expected[turn % 4])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_processes_read_side_by_side(results):
    context = multiprocessing.get_context("fork")
    wrong, expected = context.Value("i"), [point["entropy"] for point in results.points]
    readers = [
        context.Process(target=count_misreadings, args=(results, expected, wrong)) for _ in range(4)
    ]
    for reader in readers:
        reader.start()
    for reader in readers:
        reader.join()
    assert [reader.exitcode for reader in readers] == [0] * 4 and not wrong.value


@pytest.mark.parametrize("kind", ["threads", "spawn"])
def test_points_can_be_handed_to_a_pool(results, kind):
    pool = (
        concurrent.futures.ThreadPoolExecutor(4)
        if kind == "threads"
        else concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(kind))
    )
    points = results.points * 20
    with pool:
        for point, read in zip(
            points, pool.map(operator.itemgetter("entropy"), points), strict=True
        ):
            assert np.array_equal(read, point["entropy"])


def test_a_pickle_reads_its_own_file_or_refuses(tmp_path, monkeypatch):
    job = probe_job(tmp_path)
    monkeypatch.chdir(tmp_path)
    run(job, "other.h5", overrides=["run.seed=1"])
    energies = run(job, "out.h5").points[0]["energy"]
    packed = pickle.dumps(load("out.h5"))
    other = load("other.h5")  # takes the descriptor that has just come free
    monkeypatch.chdir("/")
    assert not np.array_equal(other.points[0]["energy"], energies)
    assert np.array_equal(pickle.loads(packed).points[0]["energy"], energies)

    for change in ({"overrides": ["run.seed=1"]}, {"walltime": 0}):
        (tmp_path / "out.h5").unlink()
        run(job, tmp_path / "out.h5", **change)
        copy = pickle.loads(packed)
        with pytest.raises(InputError, match="load it again"):
            copy.points[0]["energy"]


def test_a_data_frame_has_one_row_a_sample(results):
    pytest.importorskip("pandas")
    frame = results.to_dataframe()
    assert list(frame)[:6] == ["length", "algorithm", "states", "h", "sample", "energy"]
    assert len(frame) == 40 and frame["flags"].dtype == np.uint32
    for point, ((length, h), rows) in zip(
        results.points, frame.groupby(["length", "h"]), strict=True
    ):
        assert (length, h) == (point.parameters["length"], point.parameters["h"])
        entropy = rows.filter(like="entropy").to_numpy()
        assert np.array_equal(entropy[:, : length - 1], point["entropy"])
        assert np.isnan(entropy[:, length - 1 :]).all()
        assert np.array_equal(rows["energy"], point["energy"])


def test_a_dataset_has_one_dimension_a_scanned_key(results):
    pytest.importorskip("xarray")
    data = results.to_xarray()
    assert data["entropy"].dims == ("length", "h", "sample", "entropy_index")
    assert data["done"].all() and data.attrs["J"] == "uniform[0.5, 1.5]"
    for point in results.points:
        here = data.sel({key: point.parameters[key] for key in results.scanned})
        assert np.array_equal(here["energy"], point["energy"])
        assert np.array_equal(here["entropy"].dropna("entropy_index"), point["entropy"])


@pytest.mark.parametrize(
    ("scan", "expected"),
    [
        ("[{uniform=[0, 2]}, {uniform=[0, 0.5]}]", {"h": [2, 0.5]}),
        ("[{uniform=[-1, 1]}, {uniform=[-2, 2]}]", {"h_0": [-1, -2], "h_1": [1, 2]}),
        ("[1, {uniform=[0, 2]}]", {"h": ["1.0", "uniform[0.0, 2.0]"]}),
    ],
)
def test_scanned_distributions_arrive_as_numbers(tmp_path, scan, expected):
    pytest.importorskip("xarray")
    overrides = [f"model.h={scan}", "model.length=4", "run.samples=2"]
    results = run(write_job(tmp_path), tmp_path / "out.h5", overrides=overrides, shard="1/2")
    for table in (results.to_dataframe(), results.to_xarray()):
        assert {name: table[name].values.tolist() for name in expected} == expected
        assert set(table["sample"].values) == {1}


def test_tables_of_an_unfinished_job(tmp_path):
    pytest.importorskip("xarray")
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    empty = run(job, out, overrides=[*ARRAYS, "model.h=[0.5]"], walltime=0)
    assert len(empty.to_dataframe()) == empty.to_xarray().sizes["sample"] == 0
    run(job, out, overrides=[*ARRAYS, "model.h=[0.5]"])
    half = run(job, out, overrides=ARRAYS, walltime=0)
    data = half.to_xarray()
    assert len(half.to_dataframe()) == data["done"].sum() == 20
    assert (data["energy"].notnull() == data["done"]).all()


def test_a_missing_library_is_named(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match='pip install pandas, or the extra "data"'):
        results.to_dataframe()


def test_a_matrix_keeps_its_places_in_every_table(tmp_path, capsys):
    pytest.importorskip("xarray")
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def grid(state):\n"
        "    rows = state.chain.length\n"
        "    return np.add.outer(10 * np.arange(rows), np.arange(9 - rows))\n"
        "def energy(state): return np.nan\n"
    )
    overrides = ['run.observables=["mine.py:grid", "mine.py:energy"]', "model.h=1"]
    results = run(write_job(tmp_path), tmp_path / "out.h5", overrides=overrides)
    assert results.complete and [p["grid"].shape[1:] for p in results.points] == [(4, 5), (7, 2)]
    main(["export", str(results.path)])
    exported = pytest.importorskip("pandas").read_csv(io.StringIO(capsys.readouterr().out))
    for i, j, expected in [(3, 1, [31, 31]), (3, 4, [34, np.nan]), (6, 0, [np.nan, 60])]:
        np.testing.assert_array_equal(results.to_xarray()["grid"][:, 0, i, j], expected)
        for table in (exported, results.to_dataframe()):
            np.testing.assert_array_equal(table[f"grid[{i},{j}]"][::10], expected)

import re
import shutil

import numpy as np
import pytest
from launch import assert_same_bits, probe_job, write_job
from marks import slow

from mporg_hpc import InputError, load, run
from mporg_hpc.store import assemble
from mporg_hpc.store.merge import merge

ARRAYS = ['run.observables=["energy", "entropy"]']


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The job, its whole run, and its shards in two and in three."""
    job = write_job(tmp_path_factory.mktemp("merge"))
    run(job, job.with_name("whole.h5"), overrides=ARRAYS)
    for count in 2, 3:
        shards(job, count)
    return job.parent


@pytest.fixture
def job(files, tmp_path):
    return shutil.copytree(files, tmp_path, dirs_exist_ok=True) / "job.toml"


def shards(job, count, overrides=ARRAYS, prefix="shard"):
    """Those that are missing are run."""
    paths = [job.with_name(f"{prefix}{k}-of-{count}.h5") for k in range(count)]
    for k, path in enumerate(paths):
        if not path.exists():
            run(job, path, shard=f"{k}/{count}", overrides=overrides)
    return paths


@pytest.mark.parametrize(
    ("count", "block_bytes"), [slow(3, 2**24), (3, 300), slow(4, 1500), slow(12, 2**24)]
)
def test_merged_shards_equal_one_run(job, tmp_path, monkeypatch, count, block_bytes):
    monkeypatch.setattr(assemble, "BLOCK_BYTES", block_bytes)
    assert merge(shards(job, count, prefix="new")[::-1], tmp_path / "out.h5") == 0
    assert_same_bits(tmp_path / "out.h5", tmp_path / "whole.h5")


def test_no_sample_counts_twice(job, tmp_path):
    paths = shards(job, 3)
    assert merge([*paths, paths[0]], tmp_path / "out.h5") == 4 * 4
    assert_same_bits(tmp_path / "out.h5", tmp_path / "whole.h5")


def test_a_missing_shard_leaves_a_partial_file_that_can_be_completed(job, tmp_path):
    first, second, third = shards(job, 3)
    for out in (tmp_path / "merged.h5", tmp_path / "run.h5"):
        merge([first, third], out)
        results = load(out)
        assert not results.complete
        assert results.points[0].samples.tolist() == [0, 2, 3, 5, 6, 8, 9]
    merge([second], tmp_path / "merged.h5")
    run(job, tmp_path / "run.h5", overrides=ARRAYS)
    assert_same_bits(tmp_path / "merged.h5", tmp_path / "whole.h5")
    assert_same_bits(tmp_path / "run.h5", tmp_path / "whole.h5")


def test_an_unfinished_shard_does_not_tilt_the_merged_file(tmp_path, monkeypatch):
    job, paths = probe_job(tmp_path), [tmp_path / "0.h5", tmp_path / "1.h5"]
    monkeypatch.setenv("PROBE_STALL", "5")
    run(job, paths[0], shard="0/2")
    run(job, paths[1], shard="1/2", walltime=1)
    merge(paths, tmp_path / "out.h5")
    (point,) = load(tmp_path / "out.h5").points
    assert point.saved == 8 and np.array_equal(point.samples, range(5))


@pytest.mark.parametrize(
    ("count", "overrides", "message"),
    [
        (2, [*ARRAYS, "run.seed=4"], "run.seed: 4 -> 3"),
        (2, [*ARRAYS, "model.h=[0.5, 2.0]"], "model.h"),
        (3, ARRAYS, "different splits"),
    ],
)
def test_strangers_are_refused(job, tmp_path, count, overrides, message):
    ours, other = shards(job, 2)[0], tmp_path / "other.h5"
    run(job, other, shard=f"1/{count}", overrides=overrides)
    with pytest.raises(InputError, match=re.escape(message)):
        merge([ours, other], tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()


def test_an_output_that_holds_something_else_is_kept(job, tmp_path):
    (other,) = shards(job, 1, [], "other")
    before = other.read_bytes()
    with pytest.raises(InputError, match="not parts of one job"):
        merge(shards(job, 2), other)
    assert other.read_bytes() == before


def test_a_shard_cannot_take_the_file_of_another(job):
    with pytest.raises(InputError, match="shard 0/2 -> shard 1/2"):
        run(job, shards(job, 2)[0], shard="1/2", overrides=ARRAYS)
    with pytest.raises(InputError, match="K from 0 to N - 1"):
        run(job, job.with_name("out.h5"), shard="2/2")

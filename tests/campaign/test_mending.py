"""Retries, further observables and mended ones, all in the file that a job has."""

import contextlib
import csv
import json
import os
import re
import shlex
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from launch import (
    assert_same_bits,
    execute,
    mporg,
    mporg_command,
    on_one_rank,
    probe_job,
    started,
    write_job,
)
from marks import slow

import mporg_hpc
from mporg_hpc import Flag, InputError, load, run, summary
from mporg_hpc.campaign import rebuild_sample
from mporg_hpc.cli import main
from mporg_hpc.store.merge import merge
from mporg_hpc.store.points import with_corrections

CAPPED = """
[model]
name = "ising"
length = 10
J = { power = 2 }
h = 0.4

[method]
states = 4
sweeps = 4
max_states = 4

[run]
samples = 8
observables = ["energy", "moments"]
"""
WANTING = Flag.FAILED | Flag.UNCONVERGED | Flag.STATES_CAPPED | Flag.STATE_UNRESOLVED
MORE = 'run.observables=["energy", "moments", "entropy", "end_to_end"]'
FIXTURES = Path(__file__).parents[1] / "store"


@pytest.fixture
def job(tmp_path):
    return write_job(tmp_path, CAPPED)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


def printed(capsys, *arguments):
    capsys.readouterr()
    assert main(list(map(str, arguments))) == 0
    return capsys.readouterr().out


def follow(text):
    (command,) = re.findall(r"^  mporg (run .*)", text.replace("\\\n", ""), re.MULTILINE)
    assert main(shlex.split(command)) == 0


def test_a_retry_gives_flagged_samples_the_values_of_its_method(job, out, tmp_path):
    (first,) = run(job, out).points
    flagged = first["flags"] & WANTING > 0
    assert 0 < flagged.sum() < 8 and "attempts" not in first
    results = run(job, out, overrides=["retry.max_states=64"])
    (point,), (good,) = (
        results.points,
        run(job, tmp_path / "good.h5", overrides=["method.max_states=64"]).points,
    )
    assert results.complete and point["attempts"].tolist() == (1 + flagged).tolist()
    for name in ("energy", "m2", "flags", "largest_bond"):
        assert np.array_equal(point[name], np.where(flagged, good[name], first[name]))
        assert np.array_equal(point.read(name, 2, 5), point[name][2:5])
        assert np.array_equal(point.before()[name], first[name])
    assert (point["seconds"] > first["seconds"]).tolist() == flagged.tolist()
    assert [
        rebuild_sample(results, point, i)[1].max_states == 64 for i in range(8)
    ] == flagged.tolist()
    shift = summary(results)["points"][0]["m2"]["retry_shift"]
    assert shift == pytest.approx(point["m2"].mean() - first["m2"].mean(), abs=1e-15) and shift

    run(job, tmp_path / "fresh.h5", overrides=["retry.max_states=64"])
    assert_same_bits(out, tmp_path / "fresh.h5")


def test_a_retry_can_be_tightened_and_every_earlier_job_is_then_finished(job, out, capsys):
    steps = [["method.max_states=2"], ["retry.max_states=4"], ["retry.max_states=64"]]
    points = [run(job, out, overrides=steps[0] + step).points[0] for step in steps]
    still = [point["flags"] & WANTING > 0 for point in points]
    assert still[0].sum() > still[1].sum() > still[2].sum() == 0
    assert np.array_equal(points[2]["attempts"], 1 + still[0] + still[1])
    assert points[2].retries == [{"max_states": 4}, {"max_states": 64}]
    for number in (1, 2):
        assert np.array_equal(points[2].before(number)["m2"], points[number - 1]["m2"])
    before = out.read_bytes()
    assert all(run(job, out, overrides=steps[0] + step).complete for step in steps)
    assert run(load(out).job, out).complete and out.read_bytes() == before
    rows = list(csv.DictReader(printed(capsys, "export", out).splitlines()))
    assert [float(row["attempts"]) for row in rows] == points[2]["attempts"].tolist()
    assert "How far the retries moved" in printed(capsys, "summary", out)


def test_a_retry_rescues_a_failed_sample_and_a_failed_retry_loses_nothing(tmp_path, out, capsys):
    job, overrides = (
        probe_job(tmp_path),
        ["method.sweeps=2", "method.max_states=2", "method.states=2"],
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROBE_FAIL", "3")
        (first,) = run(job, out, overrides=overrides).points
    assert first["flags"][5] & Flag.STATES_CAPPED
    overrides.append("retry.max_states=16")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROBE_MEMORY", "5")
        (point,) = run(job, out, overrides=overrides).points
    assert not point.failures and np.isfinite(point["energy"][3])
    assert (point["energy"][5], point["flags"][5]) == (first["energy"][5], first["flags"][5])
    assert "sample 5 failed in [retry], and the earlier values" in printed(capsys, "status", out)
    assert not run(job, out, overrides=overrides).points[0]["flags"].any()


@pytest.mark.parametrize(
    ("overrides", "flag"),
    [
        ([], "states_capped"),
        (["method.max_states=64", "method.sweeps=1", "model.length=24"], "unconverged"),
        (["method.sweeps=0", "correction.sweeps=4"], "states_capped"),
        (["method.sweeps=0", "run.observables=gap", "model.h=0.003"], "gap_unresolved"),
    ],
)
def test_the_advice_of_the_summary_is_a_command_that_works(
    job, out, capsys, monkeypatch, overrides, flag
):
    def count():
        (entry,) = summary(out)["points"]
        return entry.get("correction", entry)["flags"].get(flag, 0)

    run(job, out, overrides=overrides)
    before = count()
    monkeypatch.chdir(out.parents[1])
    follow(printed(capsys, "summary", out))
    assert count() < before


def test_unresolved_gaps_under_a_correction_get_advice_that_works(job, out, capsys):
    overrides = ["method.sweeps=0", "run.observables=gap", "model.h=0.003"]
    run(job, out, overrides=[*overrides, "correction.samples=3", "correction.precision=high"])
    text = printed(capsys, "summary", out)
    assert "need no action" not in text and "psi and z" in " ".join(text.split())
    follow(text)
    assert np.isfinite(summary(out.with_name("out-high.h5"))["points"][0]["log_gap"]["mean"])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("retry.max_sates=9", "did you mean 'max_states'"),
        ("retry.sweeps=[5, 9]", "cannot be scanned"),
        ("retry.states=1", r"in \[retry\], states = 1"),
        ("retry.flags=capped", "states_capped"),
        ("retry.flags=failed", "must name other settings"),
        ("retry.charge=[1]", "cannot be scanned"),
        ("retry.charge='0,1'", r"give 1 for this model.*in \[retry\]"),
    ],
)
def test_a_bad_retry_is_named(job, out, override, message):
    with pytest.raises(InputError, match=message):
        run(job, out, overrides=[override])
    assert not out.exists()


def test_a_finished_job_takes_more_observables(job, out, tmp_path):
    retry = "retry.max_states=64"
    (first,) = run(job, out, overrides=[retry]).points
    waiting = run(job, out, overrides=[MORE, retry], walltime=0)
    assert not waiting.complete and waiting.points[0].columns == first.columns
    assert np.array_equal(waiting.points[0]["m2"], first["m2"])
    (point,) = run(job, out, overrides=[MORE, retry]).points
    assert all(np.array_equal(point[name], first[name]) for name in first.columns)
    run(job, tmp_path / "fresh.h5", overrides=[MORE, retry])
    assert_same_bits(out, tmp_path / "fresh.h5")


def test_a_sample_that_fails_for_a_new_observable_keeps_what_it_had(tmp_path, out, monkeypatch):
    job, more = probe_job(tmp_path), ["run.observables=entropy"]
    (first,) = run(job, out).points
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_KILL", "4")
        (point,) = run(job, out, overrides=more).points
    assert list(point.failures) == [4] and np.array_equal(point["energy"], first["energy"])
    assert np.flatnonzero(np.isnan(point["entropy"][:, 0])).tolist() == [4]
    (point,) = run(job, out, overrides=more).points
    assert not point["flags"].any() and np.isfinite(point["entropy"]).all()


@pytest.mark.parametrize(
    "growth",
    [
        ["model.length=[4, 7, 9]"],
        ["run.samples=11", "method.states=[4, 8]"],
        [MORE, "correction.samples=2", "correction.states=8"],
    ],
)
def test_a_part_of_what_a_file_holds_is_finished(tmp_path, out, capsys, growth):
    job = write_job(tmp_path)
    run(job, out)
    run(job, out, overrides=growth)
    before = out.read_bytes()
    for part in ([], ["run.samples=3", "model.h=1", "run.observables=gap"]):
        capsys.readouterr()
        assert run(job, out, overrides=part).complete
        assert "finished already" in capsys.readouterr().err
    assert run(job, out, shard="1/3").complete and out.read_bytes() == before


def test_a_job_that_is_wider_in_one_way_computes_only_what_it_asks_for(tmp_path, out):
    job = write_job(tmp_path)
    run(job, out, overrides=["model.length=[4, 7, 9]"])
    assert [len(p) for p in run(job, out, overrides=["run.samples=12"]).points] == [12] * 4 + [
        10
    ] * 2


MINE = """SCALE = 2


def fields(rng, length):
    return {"h": rng.random(length)}


def scaled(state):
    return SCALE * state.energy


def other(state):
    return -state.energy
"""


def test_a_mended_observable_redoes_its_own_column_when_asked(tmp_path, out):
    names = ["energy", "mine.py:scaled", "mine.py:other"]
    text = '[model]\nname = "ising"\nlength = 4\nJ = 1\ndisorder = "mine.py:fields"\n'
    job = write_job(tmp_path, f"{text}[run]\nsamples = 5\nobservables = {json.dumps(names)}")
    (mine := tmp_path / "mine.py").write_text(MINE)
    (first,) = run(job, out).points

    mended = MINE.replace("= 2", "= [1, 3]").replace(
        "SCALE * state.energy", "[s * state.energy for s in SCALE]"
    )
    mine.write_text(mended + "\n\nimport math\n\n\ndef new(state):\n    return math.pi\n")
    with pytest.raises(InputError, match=r"mine.py:scaled: other content(.|\n)*--redo scaled$"):
        run(job, out)
    with pytest.MonkeyPatch.context() as patch:  # stopped once its shape is known
        patch.setattr("mporg_hpc.campaign.stopping.Stop.reason", "a test")
        patch.setattr("mporg_hpc.campaign.runner._survey", lambda *_: ({0: {"scaled": (2,)}}, None))
        assert "scaled" not in run(job, out, redo=["scaled"]).points[0]
    (point,) = run(job, out, redo=["scaled"]).points
    assert np.array_equal(point["scaled"], np.outer(first["energy"], [1, 3]))
    assert all(np.array_equal(point[name], first[name]) for name in ("other", "seconds"))

    added = f"run.observables={json.dumps([*names, 'mine.py:new'])}"
    assert run(job, out, overrides=[added]).points[0]["new"].tolist() == [np.pi] * 5
    assert run(job, out).complete
    with pytest.raises(InputError, match=r"also holds mine\.py:new"):
        run(job, out, overrides=["run.samples=6"])
    with pytest.raises(InputError, match="did you mean 'scaled'"):
        run(job, out, redo=["scald"])
    mine.write_text(mine.read_text().replace("rng.random", "2 * rng.random"))
    with pytest.raises(InputError, match=r"mine\.py:fields: other content"):
        run(job, out, overrides=[added], redo=["scaled"])


@pytest.mark.parametrize("name", ["format1", slow("format2"), slow("swept-0.1.0"), "format3"])
def test_files_of_every_release_take_retries_and_observables(tmp_path, name):
    fixture = FIXTURES / f"{name}.h5"
    job, out = fixture.with_suffix(".toml"), shutil.copy(fixture, tmp_path)
    observables = 'run.observables=["energy", "gap", "moments", "entropy", "end_to_end"]'
    overrides = [observables, "run.samples=5", "retry.sweeps=12"]
    results = run(job, out, overrides=overrides)
    fresh = run(job, tmp_path / "fresh.h5", overrides=overrides)
    assert results.complete
    for then, now, new in zip(
        *(with_corrections(r.points) for r in (load(fixture), results, fresh)), strict=True
    ):
        for column in then.columns:
            assert np.array_equal(
                now.before()[column][: len(then)], then.before()[column], equal_nan=True
            )
        assert now.before()["end_to_end_m"] == pytest.approx(new.before()["end_to_end_m"], abs=1e-6)


def test_a_file_resumes_when_a_later_release_stores_more_and_says_whose_samples_it_has(
    job, out, monkeypatch, capsys
):
    now = mporg_hpc.__version__
    run(job, out, overrides=["run.samples=3"])
    for module in ("campaign.versions", "campaign.start", "campaign.setbacks", "store.writer"):
        monkeypatch.setattr(f"mporg_hpc.{module}.__version__", "9.0")
    details = mporg_hpc.sample._details
    monkeypatch.setattr("mporg_hpc.sample._details", lambda *given: [*details(*given), "novel"])
    capsys.readouterr()
    (point,) = run(job, out, overrides=[MORE, "run.samples=5"]).points
    assert f"solved by mporg {now}, and this is 9.0" in capsys.readouterr().err
    assert np.isnan(point["novel"]).tolist() == [True] * 3 + [False] * 2
    assert point.releases.tolist() == [now] * 3 + ["9.0"] * 2
    assert f"3 by mporg {now}, 2 by mporg 9.0" in printed(capsys, "status", out)


WHOLE = ["method.sweeps=0", "correction.sweeps=4", "correction.samples=6", "run.samples=40"]
LAST = [*WHOLE, MORE, "retry.max_states=64"]


def options(overrides):
    return [f"--set={override}" for override in overrides]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    results = run(write_job(folder, CAPPED), folder / "unbroken.h5", overrides=LAST)
    assert results.points[0].correction["attempts"].max() == 2
    return results.path


@pytest.mark.slow
def test_shards_that_were_mended_apart_merge(job, out, tmp_path, unbroken):
    shards = [tmp_path / f"{k}.h5" for k in range(3)]
    for k, overrides in enumerate([WHOLE, [*WHOLE, MORE], [*WHOLE, "retry.max_states=64"]]):
        run(job, shards[k], shard=f"{k}/3", overrides=overrides)
    merge(shards, out)
    assert not load(out).complete and "entropy" not in load(out).points[0]
    run(job, shutil.copy(out, tmp_path / "finished.h5"), overrides=LAST)
    assert_same_bits(tmp_path / "finished.h5", unbroken)
    for k, shard in enumerate(shards):
        run(job, shard, shard=f"{k}/3", overrides=LAST)
    merge(shards[::-1], out)
    assert_same_bits(out, unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["error", "lost"])
def test_failed_writes_while_a_job_is_mended(job, out, monkeypatch, unbroken, fault):
    real, rng, left = os.pwrite, np.random.default_rng(1), [0]

    def pwrite(descriptor, data, place):
        left[0] -= isinstance(data, memoryview)
        if left[0] or not isinstance(data, memoryview):
            return real(descriptor, data, place)
        left[0] = -1
        if fault == "error":
            raise OSError(28, os.strerror(28))
        return len(data)

    monkeypatch.setattr(os, "pwrite", pwrite)
    failures = 0
    for overrides in (WHOLE, LAST):
        for most in (40, 120, 120, 200, 200):
            left[0] = int(rng.integers(1, most))
            try:
                run(job, out, overrides=overrides, checkpoint_every=0, quiet=True)
            except OSError:
                failures += 1
    monkeypatch.undo()
    run(job, out, overrides=LAST)
    assert failures >= 3
    assert_same_bits(out, unbroken)


ROUNDS = int(os.environ.get("ROUNDS", 1))  # more of them make the next tests thorough


def kill_at_random(job, out, rng, ranks, *words):
    notes, begun = out.with_name(f"{out.name}.flight"), time.time()
    command = mporg_command("run", job, "-o", out, "--checkpoint-every=0", *words, ranks=ranks)
    with started(command) as process:
        while process.poll() is None and not is_solving(notes, begun):
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.15))
        kill_all(process)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("shards", [1, 2])
def test_kills_at_random_moments_while_a_job_is_mended(job, out, unbroken, shards, seed):
    rng, paths = np.random.default_rng(seed), [out.with_name(f"{k}.h5") for k in range(shards)]
    for k, path in enumerate(paths):
        for overrides in (WHOLE, LAST, LAST)[shards - 1 :]:
            kill_at_random(job, path, rng, None, f"--shard={k}/{shards}", *options(overrides))
        run(job, path, overrides=LAST, shard=f"{k}/{shards}")
    merge(paths, out)
    assert_same_bits(out, unbroken)


@pytest.mark.slow
@pytest.mark.parallel_hdf5
@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_a_kill_and_a_failed_write_on_three_ranks(job, out, unbroken, seed):
    rng = np.random.default_rng(seed)
    run(job, out, overrides=[*WHOLE, "run.samples=20"])
    usual = mporg_command("run", job, "-o", out, "--checkpoint-every=0", *options(LAST))
    trace, calls = out.with_name("trace"), "pwrite64,pwritev"
    strace = ["strace", "-f", "--seccomp-bpf", "-o", trace, "-P", out, "-e", f"trace={calls}"]
    strace += ["-e", f"inject={calls}:error=EDQUOT:when={rng.integers(2, 8)}"]
    done = execute(on_one_rank(3, 0, [*strace, *usual], usual))
    assert "INJECTED" in trace.read_text() and done.returncode == 1
    kill_at_random(job, out, rng, 3, *options(LAST))
    assert mporg("run", job, "-o", out, *options(LAST), ranks=3).returncode == 0
    assert_same_bits(out, unbroken)


def is_solving(notes, since):
    try:
        return (notes / "0").stat().st_mtime > since
    except FileNotFoundError:
        return False


def kill_all(process):
    """Each process of the session that it leads: a launcher gives its ranks groups of their own."""
    for entry in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(ProcessLookupError):
            if os.getsid(int(entry)) == process.pid:
                os.kill(int(entry), signal.SIGKILL)

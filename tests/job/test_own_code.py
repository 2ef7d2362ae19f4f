"""Jobs with a user's model, disorder and observables."""

import sys
import types
from pathlib import Path

import numpy as np
import pytest
from chains import X, Y, Z, on_sites
from launch import execute, mporg
from marks import slow

from mporg_hpc import InputError, ising, load, renormalize, run
from mporg_hpc.campaign import rebuild_sample
from mporg_hpc.job.spec import load_job

JOBS = Path(__file__).parents[2] / "jobs"
MINE = """import numpy as np
from helper import SCALE


def tied(rng, length, width=1.0):
    h = SCALE + width * rng.random(length)
    return {"J": h, "h": h}


def ends(state):
    return state.correlation("z", 0, "z", state.chain.length - 1)


def pairs(state):
    return np.outer(*[state.profile("x")] * 2)


def twice_gap(state):
    return 2 * state.gap
"""
JOB = """[model]
name = "ising"
length = [4, 6]
disorder = "mine.py:tied"
width = [0.5, 2]
[method]
algorithm = ["exact", 2]
[run]
samples = 6
observables = ["energy", "end_to_end", "mine.py:ends", "mine.py:pairs", "mine.py:twice_gap"]
"""


def write(folder, job=JOB, mine=MINE, helper="SCALE = 0.5\n"):
    for name, text in {"job.toml": job, "mine.py": mine, "helper.py": helper}.items():
        (folder / name).write_text(text)
    return folder / "job.toml"


def test_own_disorder_and_observables(tmp_path):
    job = write(tmp_path)
    results = run(job, tmp_path / "out.h5")
    assert results.scanned == ("length", "width", "algorithm")
    for point in results.points:
        chain, method = rebuild_sample(results, point, 5, job)
        state, h = renormalize(chain, method.algorithm), chain.couplings["h"]
        assert np.array_equal(chain.couplings["J"], h[:-1])
        assert 0.5 < h.min() < h.max() < 0.5 + point.parameters["width"]
        assert point["ends"] == pytest.approx(point["end_to_end_m"])
        assert point["pairs"][5, 1, 2] == pytest.approx(state.profile("x")[1:3].prod())
        assert point["twice_gap"][5] == pytest.approx(2 * state.gap)
        assert len(set(point["energy"])) == 6
    assert {path.suffix for path in tmp_path.iterdir()} == {".toml", ".py", ".h5"}


def test_own_disorder_keeps_the_model():
    def tied(rng, length, boundary, h=1.0):
        assert boundary == "open"
        return {"J": h * rng.random(length - 1)}

    chain = ising().sample(200, seed=2, disorder=tied, h=0.4)
    same = ising().sample(200, **chain.couplings)
    assert (chain.couplings["h"] == 0.4).all()
    for algorithm in "exact", "sdrg":
        assert renormalize(chain, algorithm).energy == renormalize(same, algorithm).energy


@pytest.mark.slow
@pytest.mark.mpi
def test_the_bits_are_the_same_on_three_ranks(tmp_path):
    job = write(tmp_path)
    done = mporg("run", job, "-o", tmp_path / "three.h5", "--set", "run.samples=12", ranks=3)
    assert done.returncode == 0, done.stderr
    alone = run(job, tmp_path / "one.h5", overrides=["run.samples=12"])
    for one, three in zip(alone.points, load(tmp_path / "three.h5").points, strict=True):
        for name in "energy", "ends", "pairs":
            assert np.array_equal(one[name], three[name])


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ({"mine": MINE.replace("2 *", "3 *")}, "mine.py:twice_gap"),
        ({"helper": "SCALE = 0.6\n"}, "helper.py"),
    ],
)
def test_an_edited_source_is_another_job(tmp_path, edit, named):
    run(write(tmp_path), tmp_path / "out.h5")
    with pytest.raises(InputError, match=f"{named}: other content"):
        run(write(tmp_path, **edit), tmp_path / "out.h5")


def test_a_file_imports_its_own_neighbours_as_they_are_now(tmp_path):
    for folder, scale in ("a", 1), ("b", 2), ("a", 3):
        (tmp_path / folder).mkdir(exist_ok=True)
        tied = load_job(write(tmp_path / folder, helper=f"SCALE = {scale}\n")).code.disorder
        assert tied(np.random.default_rng(0), 1, 0)["h"] == scale


@pytest.mark.parametrize(
    ("late", "message"),
    [
        ("1 / 0", r"sample 3: the observable 'odd' failed with ZeroDiv.*mine.py, line 4"),
        ("[1, 2]", r"'odd' \(.*mine.py, line 2\) changed its shape from \(\) to \(2,\)"),
        ("None", r"'odd' \(.*mine.py, line 2\) returned None"),
        ("1j", "returned 1j: return a real number"),
    ],
)
def test_a_faulty_observable_ends_the_job_and_loses_nothing(tmp_path, late, message):
    job = '[model]\nname = "ising"\nlength = 4\nJ = 1\ndisorder = "mine.py:count"\n'
    job += '[run]\nsamples = 6\nobservables = "mine.py:odd"\n'
    mine = "count = lambda rng, length, index: {'h': index + 1}\n"
    mine += (
        f"def odd(state):\n  h = state.chain.couplings['h'][0]\n  return h if h < 4 else {late}\n"
    )
    with pytest.raises(InputError, match=message):
        run(write(tmp_path, job, mine), tmp_path / "out.h5")
    assert load(tmp_path / "out.h5").points[0]["odd"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import numpy", "import nmupy", r"ModuleNotFoundError.*mine.py, line 1\)"),
        ("def ends(state):", "def ends(state)", r"SyntaxError.*mine.py, line 10\)"),
        ("rng.random", "rng.radnom", r"'tied' failed with AttributeError.*mine.py, line 6\)"),
        ("rng.random", "np.random.random", "from its argument rng"),
        ("random(length)", "random(2)", "'tied' returns, J has 2 values: this chain needs 3"),
        ("SCALE + ", "np.nan + ", "'tied' returns, J.*give a finite number"),
        ('"J": h', '"j": h', "returns 'j', not a coupling: did you mean 'J'"),
        ('"J": h, ', "", "the coupling J is missing"),
        ('{"J": h, "h": h}', "h, h", "must return a dict"),
        ("width = [", "J = 1\nwidth = [", "J is given, and the disorder function 'tied' returns"),
        ("width = [", "widht = [", "did you mean 'width'"),
        ("width", "states", "'states' has another meaning"),
        ("mine.py:tied", "tied", "file.py:function"),
        ("mine.py:ends", "mine.py:end", "no function 'end': did you mean 'ends'"),
        ("mine.py:ends", "mine.py", "name the function too"),
        ("twice_gap", "energy", "'energy' has another meaning"),
        ('"end_to_end"', '"profile_X"', "did you mean 'x'"),
        ('"end_to_end"', '"twist"', "an operator 'Sz'"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, old, new, message):
    job = write(tmp_path, JOB.replace(old, new), MINE.replace(old, new))
    with pytest.raises(InputError, match=message):
        run(job, tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()


def test_an_error_in_a_model_has_its_line(tmp_path):
    mine = "import helper\ndef model():\n    return helper.build()\n"
    job = write(tmp_path, '[model]\nname = "mine.py:model"', mine, "def build():\n    return {}[1]")
    with pytest.raises(InputError, match=r"KeyError: 1 \(.*helper.py, line 2\)"):
        load_job(job)


@pytest.mark.parametrize("role", [slow("option"), "coupling"])
@pytest.mark.parametrize(
    "key", ["cutoff", "max_states", "group_sites", "charge", "precision", "disorder"]
)
def test_a_model_keeps_a_name_that_jobs_took_up_later(tmp_path, key, role):
    option, coupling = (key, "") if role == "option" else ("", key)
    mine = f"import mporg_hpc\ndef model({option}):\n    m = mporg_hpc.ising()\n"
    mine += f"    m.site_term('shift', [[1, 0], [0, 1]], lambda {coupling}: {key})\n    return m\n"
    job = f'[model]\nname = "mine.py:model"\nlength = 4\nJ = 0\nh = 1\n{key} = [3, 5]\n'
    job = write(tmp_path, job + "[method]\nmax_states = [20, 30]\n", mine)
    run(job, tmp_path / "out.h5")
    results = run(job, tmp_path / "out.h5", overrides=["run.samples=2"])
    methods = [rebuild_sample(results, point, 0, job)[1] for point in results.points]
    assert [method.max_states for method in methods] == [20, 30, 20, 30]
    for point in results.points:
        assert point["energy"] == pytest.approx(4 * point.parameters[key] - 4)


def example(name, tmp_path, *overrides):
    return run(JOBS / f"{name}.toml", tmp_path / "out.h5", overrides=["run.samples=1", *overrides])


def test_the_quasi_periodic_example(tmp_path):
    results = example("quasiperiodic", tmp_path, "model.length=32")
    for point in results.points:
        chain, _ = rebuild_sample(results, point, 0, JOBS / "quasiperiodic.toml")
        J, h = chain.couplings["J"], chain.couplings["h"]
        # Any cosine of this wave number obeys this recursion.
        assert J[2:] + J[:-2] - 2 == pytest.approx(2 * np.cos(np.pi * (5**0.5 - 1)) * (J[1:-1] - 1))
        assert point["energy"] == pytest.approx(-np.linalg.svd(np.diag(h) + np.diag(J, 1))[1].sum())
        assert 0 < point["middle_x"] < 1


def test_the_single_ion_example(tmp_path):
    points = example("single-ion", tmp_path, "model.length=4", "model.J=1").points
    assert [p["energy"][0] for p in points[:2]] == pytest.approx([-4.64575, -3.48493], abs=1e-5)
    assert points[-1]["twist"] > max(points[0]["twist"], 0)


@pytest.mark.slow
def test_the_majumdar_ghosh_point(tmp_path):
    clean, random = example("j1-j2", tmp_path, "model.length=16").points
    assert clean["energy"] == pytest.approx(-3 * 16 / 8, abs=1e-9)
    assert clean["bond_energies"][0] == pytest.approx([-0.75, 0] * 7 + [-0.75], abs=1e-5)
    assert random["energy"] < clean["energy"]


def test_a_random_ladder(tmp_path):
    results = example("ladder", tmp_path, "model.length=8")
    for point in results.points:
        chain, _ = rebuild_sample(results, point, 0, JOBS / "ladder.toml")
        links = [(i, i + 1, chain.couplings["rung"][i]) for i in range(0, 8, 2)]
        links += [(i, i + 2, J) for i, J in enumerate(chain.couplings["leg"])]
        matrix = sum(J / 4 * on_sites(chain, {i: s, j: s}) for i, j, J in links for s in (X, Y, Z))
        levels = np.linalg.eigvalsh(matrix)
        assert point["energy"] == pytest.approx(levels[0], rel=1e-8)
        assert point["gap"] == pytest.approx(levels[1] - levels[0], rel=1e-4)


BONDS = """from . import sizes
def bonds(rng, length):
    return {"J": sizes.SCALE * rng.random(length)}
"""
LAB = {
    "lab/__init__.py": "from .draw import bonds\nfrom .unused import spare\n",
    "lab/draw.py": BONDS,
    "lab/sizes.py": "from elsewhere import UNIT\nSCALE = 1 * UNIT\n",
    "lab/unused.py": "def spare():\n    return 1\n",
    "elsewhere.py": "UNIT = 1\n",
    "jobs/local.py": "import lab\nbonds = lab.bonds\n",
    "jobs/late.py": "import importlib\nbonds = importlib.import_module('near').bonds\n",
    "jobs/near.py": "from lab.draw import *\n",
}


@pytest.mark.parametrize("name", ["lab:bonds", "lab.draw:bonds", "local.py:bonds", "late.py:bonds"])
@pytest.mark.parametrize("edited", [slow("lab/draw.py"), "lab/sizes.py", slow("elsewhere.py")])
def test_an_edit_is_noticed_however_the_function_is_named(tmp_path, monkeypatch, name, edited):
    for path, text in LAB.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    for loaded in [n for n in sys.modules if n.startswith(("lab.", "elsewhere")) or n == "lab"]:
        del sys.modules[loaded]
    job, out = tmp_path / "jobs/job.toml", tmp_path / "out.h5"
    job.write_text(f'[model]\nname = "ising"\nlength = 4\nh = 0\ndisorder = "{name}"')
    energy = run(job, out).points[0]["energy"]
    if ".py" not in name:  # those have the whole package in hand
        (tmp_path / "lab/unused.py").write_text("def spare():\n    return 2\n")
        assert run(job, out, overrides=["run.samples=2"]).complete

    text = LAB[edited].replace("= 1", "= 7").replace("* rng", "* 7 * rng")
    (tmp_path / edited).write_text(text)
    with pytest.raises(InputError, match=f"{name}: other content"):
        run(job, out, overrides=["run.samples=3"])
    assert run(job, tmp_path / "new.h5").points[0]["energy"] == pytest.approx(7 * energy)


def test_a_function_from_a_notebook_is_used_and_its_edits_are_noticed(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cell", cell := types.ModuleType("cell"))
    job = {
        "model": {"name": "ising", "length": 2, "J": 1, "h": 1},
        "run": {"observables": "cell:f"},
    }
    exec("def f(state): return 1", vars(cell))
    assert run(job, tmp_path / "out.h5").points[0]["f"] == 1
    exec("def f(state): return 2", vars(cell))
    with pytest.raises(InputError, match="--redo f"):
        run(job, tmp_path / "out.h5")
    assert run(job, tmp_path / "out.h5", redo="f").points[0]["f"] == 2


@pytest.mark.slow
@pytest.mark.mpi
def test_a_script_that_has_started_mpi_may_name_its_own_functions(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys, mporg_hpc\nfrom mpi4py import MPI\n"
        "def size(state): return SIZE\nSIZE = MPI.COMM_WORLD.size\n"
        "model = {'name': 'ising', 'length': 2, 'J': 1, 'h': 1}\n"
        "job = {'model': model, 'run': {'samples': 9, 'observables': '__main__:size'}}\n"
        "mporg_hpc.run(job, sys.argv[1])"
    )
    done = execute(["mpiexec", "-n", 2, sys.executable, script, tmp_path / "out.h5"])
    assert done.returncode == 0, done.stderr
    assert load(tmp_path / "out.h5").points[0]["size"].tolist() == [2] * 9

"""What is shipped must work away from the checkout: source archive, then wheel, then a job."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from mporg_hpc import load

ROOT = Path(__file__).parents[1]


def python(*arguments, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def source_archive(folder, *left_out):
    source, ignored = folder / "source", shutil.ignore_patterns("*.so", "__pycache__", *left_out)
    shutil.copytree(ROOT / "mporg_hpc", source / "mporg_hpc", ignore=ignored)
    for name in ("MANIFEST.in", "README.md", "pyproject.toml", "setup.cfg", "setup.py"):
        shutil.copy(ROOT / name, source)
    python("-c", "import setuptools.build_meta as meta; meta.build_sdist('..')", cwd=source)
    (archive,) = folder.glob("*.tar.gz")
    return archive


def test_a_source_archive_holds_every_source_file(tmp_path):
    with tarfile.open(source_archive(tmp_path)) as archive:  # its C files spare Cython the work
        shipped = {name.partition("/")[2] for name in archive.getnames()}
    kinds = ".py", ".pyi", ".pyx", ".pxd", ".pxi", ".h", ".toml", ".typed"
    sources = [path for path in (ROOT / "mporg_hpc").rglob("*") if path.suffix in kinds]
    assert sources and {str(path.relative_to(ROOT)) for path in sources} <= shipped


@pytest.mark.slow
@pytest.mark.compiled
def test_a_source_archive_installs_with_its_kernels_and_runs_the_example(tmp_path):
    archive, site = source_archive(tmp_path, "*.c"), tmp_path / "site"
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"
    python("-m", "pip", "install", *offline, "--target", site, archive, cwd=tmp_path)

    installed = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    probe = "from mporg_hpc.linalg.kernels import _compiled; print(_compiled.__file__)"
    assert Path(python("-c", probe, **installed).strip()).is_relative_to(site)
    mporg = site / "bin" / "mporg"
    python(mporg, "example", "-o", "job.toml", **installed)
    python(mporg, "run", "job.toml", "-o", "out.h5", "--set", "run.samples=2", **installed)
    assert load(tmp_path / "out.h5").complete

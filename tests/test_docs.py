"""The manual: every Python example runs, and every link leads somewhere."""

import re
import shutil
import sys
import textwrap
from pathlib import Path

import pytest
from launch import execute

from mporg_hpc import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
JOB = """
[model]
name = "ashkin-teller"
length = [4, 6, 8]
J = { uniform = [0, 1] }
h = [0.1, 0.35, 0.8]
epsilon = 0.5

[run]
samples = 40
"""


def blocks(page, language):
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.S | re.M)
    return list(map(textwrap.dedent, found))


def programs(page):
    """A block without an import continues the one before it."""
    found = []
    for block in blocks(page, "(?:python|py)"):
        if found and not re.search(r"^(import|from) ", block, re.M):
            found[-1] += block
        else:
            found.append(block)
    return found


@pytest.fixture(scope="module")
def readers_folder(tmp_path_factory):
    """What the examples take for granted: job.toml, its results in out.h5, and jobs/."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "jobs", folder / "jobs")
    (folder / "job.toml").write_text(JOB)
    run(folder / "job.toml", folder / "out.h5")
    return folder


@pytest.mark.parametrize("page", list(filter(programs, PAGES)), ids=lambda page: page.name)
def test_the_python_examples_run(page, readers_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_folder, tmp_path / "reader"))
    for block in blocks(page, r"\w+"):
        if named := re.match(r"# (\w+\.(?:py|toml))\b", block):  # the reader saves this one
            Path(named[1]).write_text(block)
    for program in programs(page):
        done = execute([sys.executable, "-c", program])
        assert done.returncode == 0, f"{program}\n{done.stderr}"


def test_no_python_example_is_overlooked():
    fences = sum(len(re.findall(r"(?:```|~~~) ?py", page.read_text(), re.I)) for page in PAGES)
    assert 0 < fences == sum(len(blocks(page, "(?:python|py)")) for page in PAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]

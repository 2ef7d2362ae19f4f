"""Run the jobs of the paper and write the comparison. The same command resumes."""

import argparse
import contextlib
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

from mporg_hpc import InputError

from . import colors, couplings, drift, exponents, ising, phases
from .study import Missing, Study, table

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

HERE = Path(__file__).parent
JOBS = {path.stem: path for path in sorted((HERE.parents[1] / "jobs" / "paper").glob("*.toml"))}
SCALES = {**tomllib.loads((HERE / "scales.toml").read_text()), "full": {}}


def cost(study: Study) -> str:
    """The time spent on the samples of the finished jobs."""
    minutes = {}
    for name in JOBS:
        with contextlib.suppress(Missing):
            levels = [level for p in study.points(name) for level in (p, p.correction) if level]
            minutes[name] = sum(np.nansum(level["seconds"]) for level in levels) / 60
    minutes["in all"] = sum(minutes.values())
    return table(["job", "core minutes"], [[name, f"{m:.1f}"] for name, m in minutes.items()])


SECTIONS = {
    "Effective couplings": couplings.compare,
    "Energy flow": ising.energy_flow,
    "Energy shift": ising.energy_shift,
    "Energies": ising.energies,
    "Gaps": ising.gaps,
    "Gaps of the ferromagnet": ising.ferromagnet_gaps,
    "Binder table": ising.binder_table,
    "Run times": colors.run_times,
    "Two colors at epsilon = 2": colors.binder_two_colors,
    "The dip of Algo 1": colors.dip_two_colors,
    "Phase diagram of two colors": phases.two_colors,
    "Three colors at epsilon = 2": colors.binder_three_colors,
    "Phase diagram of three colors": phases.three_colors,
    "Exponents of three colors": exponents.three_colors,
    "Drift of the crossings": drift.compare,
    "More states": drift.more_states,
    "Cost": cost,
}


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--scale", choices=list(SCALES), default="quick", help="default: quick")
    add("--launcher", default="", metavar="COMMAND", help='as in "mpirun -n 64"; default: none')
    add("--only", nargs="*", choices=list(JOBS), metavar="JOB", help="run these; none: just report")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="passed to every run")
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: results/paper-SCALE")
    return parser.parse_args(argv)


def run_job(name: str, args: argparse.Namespace, study: Study) -> int:
    launch = [*shlex.split(args.launcher), sys.executable, "-m", "mporg_hpc", "run", JOBS[name]]
    for path, settings in study.runs(name).items():
        overrides = [f"--set={setting}" for setting in settings + args.set]
        if status := subprocess.run([*launch, "-o", path, *overrides]).returncode:
            return status
    return 0


def write_report(study: Study, scale: str) -> Path:
    parts = [f"# The paper at scale {scale}"]
    for title, section in SECTIONS.items():
        try:
            body = section(study)
        except (Missing, InputError) as reason:
            body = f"Not available: {reason}."
        parts += [f"## {title}", body]
    path = study.folder / "report.md"
    path.write_text("\n\n".join(parts) + "\n")
    return path


def main(argv: list[str] | None = None) -> int:
    args = parse(argv)
    study = Study(args.output or Path("results") / f"paper-{args.scale}", SCALES[args.scale])
    study.folder.mkdir(parents=True, exist_ok=True)
    for name in JOBS if args.only is None else args.only:
        if status := run_job(name, args, study):
            print(f"{name} ended with status {status}; this command resumes it", file=sys.stderr)
            return status
    print(write_report(study, args.scale))
    return 0


if __name__ == "__main__":
    sys.exit(main())

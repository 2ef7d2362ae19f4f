"""The commands `example`, `check` and `run`."""

import argparse
import contextlib
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..launcher import NO_MPI
from .common import DONE, STOPPED, command

EXAMPLE = Path(__file__).with_name("example.toml")


def register(subparsers: Any) -> None:
    example = command(subparsers, "example", "write a job file to start from", write_example)
    example.add_argument("-o", "--output", metavar="JOB", type=Path, help="default: print it")

    check = command(subparsers, "check", "validate a job; estimate its time and memory", check_job)
    run = command(subparsers, "run", "run a job; the same command resumes or extends it", run_job)
    for parser in (check, run):
        parser.add_argument("job", metavar="JOB", type=Path, help="a job file, in TOML")
        parser.add_argument(
            "--set",
            metavar="TABLE.KEY=VALUE",
            dest="overrides",
            action="append",
            default=[],
            help="override a key of the job, as in run.samples=50; may be repeated",
        )
        parser.add_argument(
            "--shard", metavar="K/N", help="only the samples K, K + N, ...; K from 0 to N - 1"
        )
    check.add_argument(
        "--error", help="find the sample counts that reach this error soonest: 0.5%% or 0.002"
    )
    check.add_argument("--observable", metavar="NAME", help="for --error; default: m2")
    check.add_argument(
        "--seconds", metavar="TIME", default="30", help="of trial samples for --error; default: 30"
    )
    run.add_argument("-o", "--output", metavar="OUT.h5", type=Path, required=True, help="results")
    run.add_argument(
        "--walltime", metavar="TIME", help="save and stop within this time: 1:30:00, 90m or 5400"
    )
    run.add_argument(
        "--redo",
        metavar="NAME",
        action="append",
        default=[],
        help="measure a mended observable again in every sample; or `failed`, to try again all "
        "that ran out of memory or time, or crashed; may be repeated",
    )
    run.add_argument(
        "--checkpoint-every",
        metavar="SECONDS",
        help="default: 60, or longer where that would take over 2%% of the time",
    )
    run.add_argument(
        "--serial-io", action="store_true", help="write through rank 0, not through MPI-IO"
    )
    run.add_argument(
        "--no-mpi", action="store_true", help=f"work alone under any launcher, as with {NO_MPI}=1"
    )
    run.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def write_example(args: argparse.Namespace) -> int:
    text = EXAMPLE.read_text()
    if args.output is None:
        print(text, end="")
        return DONE
    try:
        with open(args.output, "x") as stream:
            stream.write(text)
    except (FileExistsError, FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"cannot write {args.output}: {error.strerror}") from error
    print(args.output)
    return DONE


def check_job(args: argparse.Namespace) -> int:
    from ..campaign.estimate import estimate
    from ..campaign.plan import Plan
    from ..campaign.start import parse_shard
    from ..job.durations import parse_duration
    from ..job.spec import load_job

    plan = Plan(load_job(args.job, args.overrides), parse_shard(args.shard))
    print(f"{args.job} is valid", flush=True)
    if args.error is not None:
        from ..analysis.budget import describe_budget

        seconds = parse_duration("--seconds", args.seconds)
        print(describe_budget(plan, args.error, args.observable, seconds))
    elif args.observable is not None:
        raise InputError("--observable goes with --error, as in --error 0.5%")
    else:
        print(estimate(plan).describe(plan.header))
    return DONE


def run_job(args: argparse.Namespace) -> int:
    from ..campaign.stopping import Stop

    # First of all: with a thousand ranks on one file system, the imports alone can take minutes.
    stop = Stop()
    stop.listen()

    from ..campaign.nursery import Nursery
    from ..campaign.runner import execute
    from ..campaign.start import Options
    from ..campaign.world import default_communicator

    if args.no_mpi:
        os.environ[NO_MPI] = "1"  # for PETSc too
    options = Options(
        args.overrides, args.shard, args.walltime, args.checkpoint_every, args.serial_io,
        args.quiet, args.redo,
    )  # fmt: skip
    with contextlib.closing(Nursery()) as nursery:  # before MPI starts
        comm = default_communicator()
        args.silent = comm is not None and comm.rank > 0  # every rank gets the same error
        outcome = execute(args.job, args.output, options, stop, comm, nursery)
    return STOPPED if outcome.stopped_by else DONE

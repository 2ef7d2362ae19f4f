"""The `mporg` command. Each subcommand imports what it needs only when it runs."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence

from .. import __version__
from ..campaign import threads
from ..campaign.world import RunError
from ..errors import InputError, NumericalError
from . import analysis, doctor, files, jobs
from .common import BAD_INPUT, FAILURE

EPILOG = """start with:
  mporg example -o job.toml
  mpiexec -n 4 mporg run job.toml -o out.h5
  mporg summary out.h5

exit status: 0 done, 1 failure, 2 bad input, 75 stopped early with everything saved"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    threads.before_numpy()
    args = _parser().parse_args(arguments)
    try:
        status: int = args.handler(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `mporg export out.h5 | head`
        _discard_output()
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (InputError, NumericalError, RunError, OSError) as error:
        if not getattr(args, "silent", False):
            print(f"mporg: {error}", file=sys.stderr, flush=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILURE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mporg",
        description="Disorder averages of random spin chains by MPO renormalization.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"mporg {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (jobs, files, analysis, doctor):
        module.register(subparsers)
    return parser


def _discard_output() -> None:
    """Python flushes standard output once more as it exits, and would complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

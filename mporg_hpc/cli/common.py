"""What the commands share."""

import argparse
from collections.abc import Callable
from typing import Any

DONE = 0
FAILURE = 1
BAD_INPUT = 2
STOPPED = 75  # EX_TEMPFAIL: run the same command again


def command(
    subparsers: Any, name: str, purpose: str, handler: Callable[[argparse.Namespace], int]
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = subparsers.add_parser(name, help=purpose, description=purpose)
    parser.set_defaults(handler=handler)
    return parser

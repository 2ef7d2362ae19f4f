"""Timing on one thread, and tables in Markdown."""

import gc
import time
from collections.abc import Callable, Iterable
from typing import Any

import threadpoolctl


def seconds(work: Callable[[], Any], budget: float = 0.5) -> float:
    """The least processor time of `work`, repeated for about `budget` seconds."""
    best, spent = float("inf"), 0.0
    with threadpoolctl.threadpool_limits(1):
        gc.collect()
        while spent <= budget:
            start = time.process_time()
            work()
            taken = time.process_time() - start
            best, spent = min(best, taken), spent + taken + 1e-6
    return best


def header(*titles: str) -> None:
    """Start a table."""
    print()
    row(titles)
    row("---" for _ in titles)


def row(cells: Iterable[object]) -> None:
    """Print one line of a table, with numbers to three digits."""
    texts = [f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in cells]
    print("| " + " | ".join(texts) + " |", flush=True)

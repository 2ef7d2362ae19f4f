"""Quasi-periodic bonds, and an observable to go with them."""

import numpy as np

GOLDEN = (1 + 5**0.5) / 2


def bonds(rng, length, amplitude=0.5):
    """J(i) = 1 + amplitude cos(2 pi i / GOLDEN + phase). Each sample has its own phase."""
    phase = rng.uniform(0, 2 * np.pi)
    return {"J": 1 + amplitude * np.cos(2 * np.pi * np.arange(length) / GOLDEN + phase)}


def middle_x(state):
    """The transverse magnetization of the middle site."""
    return state.expectation("x", state.chain.length // 2)

"""Thermal averages of an open Ising or XX chain, from the modes of its free fermions."""

import numpy as np
from scipy.special import expit, exprel

from ..exact import graded
from ..exact.spins import Spins
from .ensembles import Probes


def free_averages(spins: Spins, probes: Probes, temperatures: np.ndarray) -> np.ndarray:
    """Every probe must have matrices. One that flips spins has a string, and gets NaN."""
    hops = np.diag(spins.flips, -1)
    if spins.conserving:
        # A uniform field only shifts the modes, and would drown their spacings.
        shift = 0.0 if np.ptp(spins.fields) else spins.fields[0]
        modes, vectors = graded.eigh(hops + hops.T - np.diag(spins.fields - shift))
        modes = modes - shift
    else:
        modes = graded.bidiagonal_values(hops - np.diag(spins.fields))
    x = modes[:, None] / temperatures
    signs, weights = np.tanh(x), np.exp(-2 * abs(x))
    excited = weights / (1 + weights)
    rows = [
        spins.constant - modes @ signs,
        (np.log1p(weights) + 2 * abs(x) * excited).sum(axis=0),
        (4 * x * (x * excited) * (1 - excited)).sum(axis=0),
    ]
    for matrices in probes.matrices.swapaxes(0, 1):
        if not spins.conserving:
            rows += [np.nan * temperatures] * 2
            continue
        up, down = matrices.diagonal(0, 1, 2).real.T
        if np.ptp(up - down):
            elements = vectors.T * ((up - down) / 2) @ vectors
            means, response = elements.diagonal(), _lindhard(elements**2, modes, temperatures)
        else:
            means = np.full(len(modes), (up[0] - down[0]) / 2)
            response = means**2 @ (4 * excited * (1 - excited)) / temperatures
        rows += [(up + down).sum() / 2 + means @ signs, response]
    return np.array(rows)


def _lindhard(squares: np.ndarray, modes: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
    """sum squares[k, l] (tanh(e_k / T) - tanh(e_l / T)) / (e_k - e_l), for ascending modes e."""
    k, other = np.nonzero(np.triu(squares))
    squares, spacings = squares[k, other] * (1 + (k < other)), modes[other] - modes[k]
    response = []
    for t in temperatures:
        filled, empty = expit(-2 * modes / t), expit(2 * modes / t)
        response.append(4 / t * squares @ (filled[k] * empty[other] * exprel(-2 * spacings / t)))
    return np.array(response)

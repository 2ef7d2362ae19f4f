"""Algo 2 in plain dense NumPy: the yardstick for speed, and the oracle of the tests.

It shares no code with the package's renormalization. It uses `kron`, no symmetry, and LAPACK's
`eigh` for the lowest `states` pairs of each candidate, which are cached.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mporg_hpc.models import Chain


@dataclass
class Dense:
    """A block. The bond to the next one is the sum of right[c] (x) next.left[c]."""

    hamiltonian: np.ndarray
    left: list[np.ndarray]
    right: list[np.ndarray]
    powers: list[list[np.ndarray]]  # M^0 to M^4 of each order parameter
    ground: float = math.nan


def pair_matrix(a: Dense, b: Dense) -> np.ndarray:
    """The Hamiltonian of two neighbours."""
    matrix = np.kron(a.hamiltonian, np.eye(len(b.hamiltonian)))
    matrix += np.kron(np.eye(len(a.hamiltonian)), b.hamiltonian)
    for first, second in zip(a.right, b.left, strict=True):
        matrix += np.kron(first, second)
    return matrix


def lowest(a: Dense, b: Dense, states: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `states` eigenpairs of two neighbours."""
    matrix = pair_matrix(a, b)
    return scipy.linalg.eigh(matrix, subset_by_index=[0, min(states, len(matrix)) - 1])


def join(a: Dense, b: Dense, levels: np.ndarray, u: np.ndarray) -> Dense:
    """The block of the eigenvectors `u`."""

    def project(matrix: np.ndarray) -> np.ndarray:
        return u.conj().T @ matrix @ u

    def power(p: list[np.ndarray], q: list[np.ndarray], n: int) -> np.ndarray:
        return project(sum(math.comb(n, k) * np.kron(p[k], q[n - k]) for k in range(n + 1)))

    return Dense(
        np.diag(levels).astype(u.dtype),
        [project(np.kron(matrix, np.eye(len(b.hamiltonian)))) for matrix in a.left],
        [project(np.kron(np.eye(len(a.hamiltonian)), matrix)) for matrix in b.right],
        [
            [np.eye(len(levels))] + [power(p, q, n) for n in range(1, 5)]
            for p, q in zip(a.powers, b.powers, strict=True)
        ],
        levels[0],
    )


def first_blocks(chain: Chain, states: int) -> list[Dense]:
    """The sites of an open chain, grouped exactly from the left."""
    operators, d = chain.operators, chain.model.dimension
    group = max(1, int(math.log(states + 0.5, d)))
    bonds = np.vstack([chain.bond_coefficients, np.zeros(len(operators.first))])
    blocks: list[Dense] = []
    for i in range(chain.length):
        hamiltonian = np.tensordot(chain.site_coefficients[i], operators.site, 1)
        orders = [matrix * (-1) ** (i * sign) for matrix, sign in operators.orders.values()]
        site = Dense(
            hamiltonian,
            list(operators.second),
            [J * matrix for J, matrix in zip(bonds[i], operators.first, strict=True)],
            [[np.linalg.matrix_power(matrix, n) for n in range(5)] for matrix in orders],
            np.linalg.eigvalsh(hamiltonian)[0],
        )
        if i % group:
            blocks[-1] = join(blocks[-1], site, *np.linalg.eigh(pair_matrix(blocks[-1], site)))
        else:
            blocks.append(site)
    return blocks


def dense_algo2(chain: Chain, states: int) -> dict[str, float]:
    """The energy, the gap and the moments of an open chain."""
    blocks = first_blocks(chain, states)
    pairs = [lowest(blocks[i], blocks[i + 1], states) for i in range(len(blocks) - 1)]
    while pairs:
        binding = np.abs(
            [blocks[i].ground + blocks[i + 1].ground - pair[0][0] for i, pair in enumerate(pairs)]
        )
        padded = np.pad(binding, 1)
        i = int(np.argmax(binding / np.maximum(np.maximum(padded[:-2], padded[2:]), 1e-200)))
        blocks[i : i + 2] = [join(blocks[i], blocks[i + 1], *pairs.pop(i))]
        for j in i - 1, i:
            if 0 <= j < len(pairs):
                pairs[j] = lowest(blocks[j], blocks[j + 1], states)
    levels = np.diag(blocks[0].hamiltonian).real
    values = {"energy": levels[0], "gap": levels[1] - levels[0]}
    for name, powers in zip(chain.operators.orders, blocks[0].powers, strict=True):
        values |= {f"{name}{n}": powers[n][0, 0].real / chain.length**n for n in (2, 4)}
    return values

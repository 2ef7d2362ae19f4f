"""Which responses a model has, and the names of all thermal averages."""

import numpy as np

from ..models import Chain
from ..models.cells import Cells
from ..models.definition import Definition
from .ensembles import ENERGY, ENTROPY, HEAT, Probes


def columns(model: Definition) -> dict[str, int]:
    """The row of the averages that each column is."""
    rows = {"thermal_energy": ENERGY, "thermal_entropy": ENTROPY, "specific_heat": HEAT}
    if 0 in model.symmetry[1]:
        rows |= {"magnetization": 3, "susceptibility": 4}
    return rows | {f"susceptibility_{m}": len(rows) + 1 + 2 * i for i, m in enumerate(model.orders)}


def probes_of(chain: Chain, sectors: bool) -> Probes:
    """The model's first U(1) charge, if any, and then its order parameters.

    Without `sectors`, or if a term breaks the symmetry, the charge is an operator like the others.
    """
    (charges, moduli), d = chain.model.symmetry, chain.model.dimension
    signs = (-1.0) ** np.arange(chain.length)[:, None, None]
    matrices = [matrix * signs**staggered for matrix, staggered in chain.operators.orders.values()]
    conserved = np.zeros((len(chain.operators.moduli), 0))
    if 0 in moduli:
        unit = np.eye(len(moduli))[moduli.index(0)]
        if np.array_equal(chain.model.operators.get("Sz", ()), np.diag(charges @ unit / 2)):
            unit = unit / 2  # charges are whole numbers, so that of a spin is 2 Sz
        if sectors and chain.operators.moduli == moduli:
            conserved = unit[:, None]
        else:
            matrices.insert(0, np.diag(charges @ unit) * signs**0)
    stack = np.array(matrices, chain.operators.site.dtype).reshape(-1, chain.length, d, d)
    charges, moduli = chain.operators.charges, chain.operators.moduli
    neutral = stack[..., (charges[:, None] == charges).all(axis=2)]
    clustering = bool(len(stack) and 0 not in moduli and not neutral.any())
    return Probes(stack.swapaxes(0, 1), conserved, clustering)


def on_cells(probes: Probes, cells: Cells) -> Probes:
    """The same sums, cell by cell. Their matrices leave out the idle sites."""
    count, d = probes.matrices.shape[1:3]
    size = d**cells.slots
    sums = np.zeros((len(cells.sizes), count, size, size), probes.matrices.dtype)
    for slot in range(cells.slots):
        real = cells.sizes > slot
        before, after = np.eye(d**slot), np.eye(d ** (cells.slots - slot - 1))
        sums[real] += np.kron(
            np.kron(before, probes.matrices[cells.starts[:-1][real] + slot]), after
        )
    return probes._replace(matrices=sums)

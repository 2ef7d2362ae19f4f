"""The thermodynamics of a sample: which method gives it how, and what is refused."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..method import Method
from ..models import Chain, fermions
from ..models.cells import Cells, cell_shape, in_cells
from ..rg.arithmetic import UNDECIDED
from ..rg.block import Block
from ..rg.recipe import Recipe
from ..rg.truncation import RESOLUTION
from ..thermal import crossover, windows
from ..thermal.digits import resolved_tree
from ..thermal.ensembles import ENERGY, Probes, averages, spectra
from ..thermal.modes import free_averages
from ..thermal.probes import columns, on_cells, probes_of
from ..thermal.tree import increments
from .limits import free_spins

MAX_WHOLE = 2**12  # states of a chain whose whole spectrum is found


def check_thermodynamics(chain: Chain, method: Method) -> None:
    """Raise InputError if `method` cannot give the thermodynamics of `chain`."""
    if method.algorithm in (3, "sdrg"):
        shown = 3 if method.algorithm == 3 else '"sdrg"'
        raise InputError(f'algorithm = {shown} gives no thermodynamics: use 4, 2, 1 or "exact"')
    if method.charge is not None:
        raise InputError(
            f"thermodynamics sums over all sectors, but charge = {method.charge!r} fixes one: "
            "remove it, and set the filling by a field"
        )
    if chain.periodic and chain.operators.parity is not None:
        raise InputError('the thermodynamics of fermions needs boundary = "open"')
    if method.algorithm != "exact":
        _, states = cell_shape(
            chain.model.dimension, chain.model.reach, chain.length, chain.periodic
        )
        if states**2 > MAX_WHOLE:
            raise InputError(
                f"thermodynamics takes sites, or cells of further neighbours, of up to "
                f"{MAX_WHOLE**0.5:.0f} states, and these have {states}"
            )
    elif not _is_small(chain) and (chain.periodic or not free_spins(chain)):
        raise InputError(
            'algorithm = "exact" gives the thermodynamics of open Ising and XX chains, and of '
            f"others with up to {MAX_WHOLE:,} states, but not of this {chain!r}: use algorithm 4"
        )


def thermodynamics(
    chain: Chain, method: Method, temperatures: np.ndarray, root: Block | None = None
) -> tuple[dict[str, np.ndarray], bool]:
    """The columns, and whether they are rough. `root` is that of Algo 4, if it has been run."""
    check_thermodynamics(chain, method)
    spins = _as_spins(chain, method)
    if method.algorithm == "exact" or chain.length == 1:
        totals, rough = _exact(spins, temperatures)
    else:
        totals, rough = _renormalized(spins, method, temperatures, root)
    return {name: totals[row] / chain.length for name, row in columns(chain.model).items()}, rough


def _is_small(chain: Chain) -> bool:
    return chain.model.dimension ** min(chain.length, 64) <= MAX_WHOLE


def _as_spins(chain: Chain, method: Method) -> Chain:
    """With the charges that the solvers give it."""
    operators, parity = replace(chain.operators, parity=None), chain.operators.parity
    if not method.sectors:
        operators = replace(operators, charges=operators.charges[:, :0], moduli=())
        if parity is not None:
            operators = replace(operators, charges=fermions.parity_charges(parity), moduli=(2,))
    return replace(chain, operators=operators)


def _exact(chain: Chain, temperatures: np.ndarray) -> tuple[np.ndarray, bool]:
    free = None if chain.periodic else free_spins(chain)
    if not free:
        return _whole(chain, temperatures)
    totals, rough = free_averages(free, probes_of(chain, sectors=False), temperatures), False
    if np.isnan(totals).any() and _is_small(chain):
        whole, rough = _whole(chain, temperatures)
        totals = np.where(np.isnan(totals), whole, totals)
    return totals, rough


def _whole(chain: Chain, temperatures: np.ndarray) -> tuple[np.ndarray, bool]:
    probes = probes_of(chain, sectors=True)
    ground, system = windows.whole(chain, probes, temperatures.max())
    totals = averages(system, temperatures)[..., 0]
    totals[ENERGY] += ground
    floor = UNDECIDED * RESOLUTION * chain.local_energy
    return totals, bool(temperatures.min() < floor and (system.energies < floor).sum() > 1)


def _renormalized(
    chain: Chain, method: Method, temperatures: np.ndarray, root: Block | None
) -> tuple[np.ndarray, bool]:
    probes, scale = probes_of(chain, sectors=True), chain.local_energy or 1.0
    cells = in_cells(chain, chain.model.reach) if chain.model.reach > 1 else None
    grouped, summed = (cells.chain, on_cells(probes, cells)) if cells else (chain, probes)
    # Whole groups of sites, and a cut through the copies of a slow spin, cost tens of percent.
    recipe = Recipe.of(replace(method, sweeps=0, truncation="widest", sectors=True), grouped)
    recipe = recipe._replace(leaf_states=1, stop_at=1)
    sites = crossover.window_sites(grouped.model.dimension, method.states)
    resolved = True

    def by_windows(at: np.ndarray) -> np.ndarray:
        return windows.expansion(grouped, summed, sites, at) - _idle(chain, cells, probes, at)

    def by_tree(at: np.ndarray) -> np.ndarray:
        nonlocal resolved
        top, fine, resolved = resolved_tree(grouped, recipe, at.min(), root)
        return increments(top, chain.periodic, summed, at, fine) - _idle(chain, cells, probes, at)

    if grouped.length <= sites:
        totals, rough = _whole(chain, temperatures)
        return (by_tree(temperatures), not resolved) if rough else (totals, False)
    totals, rough = crossover.combined(by_windows, by_tree, temperatures, scale)
    return totals, rough or not resolved


def _idle(chain: Chain, cells: Cells | None, probes: Probes, at: np.ndarray) -> np.ndarray | float:
    """What the idle sites of the cells add to the averages."""
    if not cells or not cells.idle:
        return 0.0
    d, states = chain.model.dimension, list(cells.idle.values())
    levels, every = cells.field * (1 - np.eye(d)[states]), slice(0, d)
    nothing = np.zeros((probes.matrices.shape[1], len(states), d, d))
    charges = (chain.operators.charges @ probes.conserved).T
    return averages(spectra(levels, charges, [(every, every, nothing)], at.max()), at).sum(axis=2)

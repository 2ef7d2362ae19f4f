"""Chains that the solvers cannot take as they are.

With further neighbours, a chain is solved in cells, and its state is opened up into sites again.
Fermions first become spins (parity.py).
"""

import copy
import math
from dataclasses import replace

import numpy as np

from ..errors import InputError, NumericalError
from ..flags import Flag
from ..method import Method
from ..models import Chain, Model
from ..models.cells import Cells, cell_shape, in_cells
from ..rg.block import Block
from ..rg.loop import Merge
from ..rg.walk import fold
from .limits import check_charge, check_method, check_size
from .network import NetworkState
from .parity import Solve, solve_fermions, spin_chains
from .state import State
from .vector import VectorState


def needs_recasting(chain: Chain, method: Method) -> bool:
    """Whether `chain` must go through `solve_recast`, as fermions always do.

    A renormalization has cells even where the further terms vanish, so that scans are smooth.
    """
    if chain.operators.parity is not None:
        return True
    return chain.length > 1 and (chain.model.reach if method.renormalizes else chain.reach) > 1


def check_model(model: Model, length: int, periodic: bool, method: Method) -> None:
    """As `check_size`, for terms of any distance."""
    if model.reach == 1 or not method.renormalizes:
        check_size(model, length, method)
    else:
        count, dimension = cell_shape(model.dimension, model.reach, length, periodic)
        check_size(Model(dimension), count, method)


def check_chain(chain: Chain, method: Method) -> None:
    """As `check_method`, for terms of any distance."""
    if chain.operators.parity is not None:
        for problem in spin_chains(chain, method):
            check_chain(*problem)
    elif needs_recasting(chain, method):
        _grouped(chain, method)
    else:
        check_method(chain, method)


def solve_recast(chain: Chain, method: Method, gap: bool, solve: Solve) -> State:
    """The state of `chain`, with sites numbered as in it. `solve` sees neighbouring spins only."""
    if chain.operators.parity is not None:
        return solve_fermions(chain, method, gap, solve)
    cells, method = _grouped(chain, method)
    state = solve(cells.chain, method, gap)
    d, count = chain.model.dimension, cells.chain.length
    if cells.idle and method.charge is not None:  # an idle site could take up some of the charge
        if abs(copy.copy(state)._product(cells.at_rest(d)) - 1) > 1e-8:
            raise NumericalError("the blocks lost the sector of `charge`: give more states")
        if state.gap > cells.field / 2:  # the sector has no other state
            state.gap = math.nan
            state.flags |= Flag.GAP_UNRESOLVED
    starts = np.concatenate([cells.starts[:-1], chain.length + cells.starts]).tolist()

    def opened(block: Block, *children: Block) -> Block:
        start, stop = starts[block.start], starts[block.start + block.sites]
        u = block.isometry
        u = u if children else cells.without_idle(u, block.start, block.sites, d)
        return replace(block, start=start, sites=stop - start, isometry=u, children=children)

    if isinstance(state, VectorState):
        state._vector = cells.without_idle(state._vector, 0, count, d)
    else:
        assert isinstance(state, NetworkState)
        state.energy_flow = copy.copy(state).energy_flow  # type: ignore[method-assign]
        state._root = fold(state._root, opened)
    state.merges = [Merge(starts[a], starts[b], starts[c], e) for a, b, c, e in state.merges]
    state.chain = chain
    return state


def _grouped(chain: Chain, method: Method) -> tuple[Cells, Method]:
    cells = in_cells(chain, chain.model.reach if method.renormalizes else chain.reach)
    if charge := check_charge(chain, method):
        of_idle = chain.operators.charges[list(cells.idle.values())].sum(axis=0)
        method = replace(method, charge=(of_idle + charge).tolist())
    try:
        check_method(cells.chain, method)
    except InputError as error:
        raise InputError(
            f"{error} (for further neighbours, the {chain.length} sites are solved as "
            f"{cells.chain.length} larger ones, of {cells.slots} each)"
        ) from error
    return cells, method

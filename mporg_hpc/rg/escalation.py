"""Renormalizes a chain, and again with more digits for as long as rounding decides the outcome."""

import math
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..method import Method
from ..models.chain import Chain
from .block import Block
from .leaves import leaves
from .loop import Flow, merge_all, renormalize_blocks
from .precise import Precise
from .walk import fold

LADDER = (4, 8, 16)  # digits of 52 bits: they resolve 1e-56, 1e-118 and 1e-243 of the scale
MAX_HALF = 64  # states of a block, or of half the blocks that are solved together
_SHORT = 44  # bits to which a model's matrices are rounded, to see if that matters
_TINY, _FAST = 1e-6, 0.03  # of the scale: the splitting of an ordered chain, and its excitations


def renormalize_chain(chain: Chain, method: Method) -> Flow:
    """The outcome, at the precision that the method asks for and the sample needs."""
    flow = _escalated(chain, method)
    tiny = _TINY * flow.scale
    if method.precision != "high" or method.algorithm == 3 or not 0 < _gap(flow) < tiny:
        return flow
    # Domain walls spread over a block if the disorder is weak. A few states of their band lack the
    # cancellation that makes crossing it exponentially rare, and split the ground level far too
    # much. With only one wall state in each block, that does not happen.
    sectors = flow.root.children[0].leg.sectors
    few = max(4, 3 * len(sectors.charges) // 2 * all(sectors.moduli))
    fast = max(child.levels.max() for child in flow.root.children) > _FAST * flow.scale
    if fast and method.states > few:
        coarse = _escalated(chain, replace(method, states=few, stop_at=1))
        if 2 * _gap(coarse) < _gap(flow):
            flow.root = _with_levels_of(coarse.root, flow.root, tiny)
    return flow


def _with_levels_of(source: Block, root: Block, below: float) -> Block:
    """`root`, with its levels `below` an energy taken from the same sectors of `source`."""
    levels, labels, known = root.levels.copy(), root.leg.labels(), source.leg.labels()
    for label in labels:
        own = np.flatnonzero((labels == label).all(axis=1) & (root.levels < below))
        new = source.levels[(known == label).all(axis=1)][: len(own)]
        levels[own[: len(new)]] = new
    return replace(root, levels=levels - levels.min())


def _escalated(chain: Chain, method: Method) -> Flow:
    blocks = leaves(chain, method.leaf_states, method.sectors)
    double = flow = renormalize_blocks(blocks, chain.periodic, method)
    if _settled(flow, method) or not _can_escalate(chain, method):
        return flow

    def with_digits(chain: Chain, n: int) -> Flow:
        arithmetic = Precise(n, double.scale)
        blocks = arithmetic.leaves(chain, method.leaf_states, method.sectors)
        return merge_all(blocks, chain.periodic, method, double.aim, arithmetic)

    for n in LADDER:
        flow = with_digits(chain, n)
        if _settled(flow, method) or not _has_small_numbers(chain, flow):
            break
    # Entries such as sqrt(2) are rounded, and that alone splits a degenerate level.
    blurred = _blurred(chain)
    if blurred.operators != chain.operators:
        other = with_digits(blurred, n)
        if not math.isclose(flow.separation, other.separation, rel_tol=0.01):
            return double
        if not math.isclose(_gap(flow), _gap(other), rel_tol=0.01):
            levels, noise = flow.root.levels, double.arithmetic.resolution(double.scale)
            flow.root = replace(flow.root, levels=np.where(levels > noise, levels, 0.0))
    return flow


def _gap(flow: Flow) -> float:
    return float(np.sort(np.append(flow.root.levels, math.inf))[1])


def _settled(flow: Flow, method: Method) -> bool:
    return not flow.flags & Flag.STATE_UNRESOLVED and (method.precision != "high" or _gap(flow) > 0)


def _can_escalate(chain: Chain, method: Method) -> bool:
    half = max(method.states, chain.model.dimension) ** -(-method.stop_at // 2)
    real = chain.operators.site.dtype.kind == "f"
    return method.precision != "double" and method.algorithm != 3 and real and half <= MAX_HALF


def _has_small_numbers(chain: Chain, flow: Flow) -> bool:
    """Whether more digits could help. If not, the degeneracy is a true one.

    A merge multiplies a few numbers of its blocks. So a splitting can only have dropped under the
    resolution if some number before it was already under the fourth root of that.
    """
    if not flow.scale:
        return False
    low = flow.arithmetic.resolution(flow.scale) / flow.scale

    def small(array: np.ndarray, least: float = low) -> bool:
        return bool(((abs(array) > least) & (abs(array) < low**0.25)).any())

    def visit(block: Block, *below: bool) -> bool:
        arrays = block.levels / flow.scale, block.left, block.right / flow.scale
        return any(below) or any(map(small, arrays))

    couplings = chain.site_coefficients, chain.bond_coefficients
    return any(small(array / flow.scale, 0.0) for array in couplings) or fold(flow.root, visit)


def _blurred(chain: Chain) -> Chain:
    matrices = {}
    for name in "site", "first", "second":
        mantissas, exponents = np.frexp(getattr(chain.operators, name))
        matrices[name] = np.ldexp(np.rint(np.ldexp(mantissas, _SHORT)), exponents - _SHORT)
    return replace(chain, operators=replace(chain.operators, **matrices))

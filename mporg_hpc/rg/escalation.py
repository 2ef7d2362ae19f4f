"""Renormalizes a chain, and again with more digits for as long as rounding decides the outcome."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..models.chain import Chain
from .arithmetic import DOUBLE
from .block import Block
from .leaves import leaves
from .loop import Flow, merge_all, renormalize_blocks
from .precise import Precise
from .recipe import Recipe
from .walk import fold

LADDER = (4, 8, 16)  # digits of 52 bits: they resolve 1e-56, 1e-118 and 1e-243 of the scale
MAX_HALF = 64  # states of a block, or of half the blocks that are solved together
_SHORT = 44  # bits to which a model's matrices are rounded, to see if that matters
_SMALL = 1e-3  # of the scale: a larger gap is no matter for high precision
_TINY, _FAST = 1e-6, 0.01  # of the scale: the splitting of an ordered chain, and its excitations


def renormalize_chain(chain: Chain, recipe: Recipe, high: bool = False) -> Flow:
    """The outcome, at the precision that the recipe asks for and the sample needs.

    High precision leaves the state alone, and finds a small gap by a renormalization of its own.
    Such a gap is a product over many merges, so it needs better cuts as well as more digits.
    """
    flow = _escalated(chain, recipe)
    flow.gap = gap = _gap(flow)
    if not (high and gap <= _SMALL * flow.scale and _can_escalate(chain, recipe)):
        return flow
    base = recipe._replace(digits="gap", cut="widest" if recipe.leaf_states == 1 else "balanced")
    half = max(flow.root.children, key=lambda block: block.sites)
    group = len(half.leg.sectors.charges) * all(half.leg.sectors.moduli)
    if gap < _TINY * flow.scale and (half.levels < _FAST * flow.scale).sum() <= max(group, 2):
        # An ordered chain, whose domain walls may spread over a block. A few states of their band
        # lack the cancellation that makes crossing it exponentially rare. One wall state is safe.
        few = min(recipe.states, max(4, 3 * group // 2))
        careful = base._replace(states=few, leaf_states=few, cut="balanced", stop_at=1)
    else:
        states = min(3 * recipe.states // 2, MAX_HALF) if group > 2 else recipe.states
        careful = base._replace(states=states, leaf_states=1, cut="widest", stop_at=1)
    if len(flow.merges) < 2:  # two leaves are solved exactly
        careful = base
    ladder: Sequence[int] = LADDER
    if flow.arithmetic is not DOUBLE:  # the first pass tells how many digits are too few
        bound = 1e-3 * (gap or flow.arithmetic.resolution(flow.scale))
        enough = [n for n in (3, 4, 6, 8, 12) if Precise(n, flow.scale).resolution(0) < bound]
        ladder = [*enough[:3], LADDER[-1]]
    flow.gap = _gap(_escalated(chain, careful, ladder))
    return flow


def _escalated(chain: Chain, recipe: Recipe, ladder: Sequence[int] = LADDER) -> Flow:
    blocks = leaves(chain, recipe.leaf_states, recipe.sectors)
    double = flow = renormalize_blocks(blocks, chain.periodic, recipe)
    if _settled(flow, recipe) or not _can_escalate(chain, recipe):
        return flow

    def with_digits(chain: Chain, n: int) -> Flow:
        arithmetic = Precise(n, double.scale)
        blocks = arithmetic.leaves(chain, recipe.leaf_states, recipe.sectors)
        return merge_all(blocks, chain.periodic, recipe, double.aim, arithmetic)

    for n in ladder:
        flow = with_digits(chain, n)
        if _settled(flow, recipe) or not _has_small_numbers(chain, flow):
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


def _settled(flow: Flow, recipe: Recipe) -> bool:
    return not flow.flags & Flag.STATE_UNRESOLVED and (recipe.digits != "gap" or _gap(flow) > 0)


def _can_escalate(chain: Chain, recipe: Recipe) -> bool:
    half = max(recipe.states, chain.model.dimension) ** -(-recipe.stop_at // 2)
    real = chain.operators.site.dtype.kind == "f"
    return recipe.digits != "none" and not recipe.mediates and real and half <= MAX_HALF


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

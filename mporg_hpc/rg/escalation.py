"""Renormalizes a chain, and again with more digits for as long as rounding decides the outcome."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..linalg.sectors import fuse
from ..models.chain import Chain
from .arithmetic import UNDECIDED
from .block import Block
from .flow import Flow
from .leaves import leaves
from .loop import merge_all, renormalize_blocks
from .precise import Precise
from .recipe import Recipe
from .rounding import blurred, has_small_numbers, sound_blocks
from .target import aims
from .walk import fold

LADDER = (4, 8, 16)  # digits of 52 bits: they resolve 1e-56, 1e-118 and 1e-243 of the scale
_ROUNDED = 1e-10  # of the scale: rounding may change such a number by a part in 1e4
_SPOILED = 1e-8  # likewise: Algo 4's higher orders may change it by a factor
MAX_HALF = 64  # states of a block, or of half the blocks that are solved together


def renormalize_chain(chain: Chain, recipe: Recipe) -> Flow:
    """The outcome, at the precision that the recipe asks for and the sample needs.

    A small gap is a product over many merges, so it needs Algo 4's blocks as well as more digits.
    The passes that find it leave the state alone.
    """
    blocks = leaves(chain, recipe.leaf_states, recipe.sectors)
    double = flow = renormalize_blocks(blocks, chain.periodic, recipe)
    if recipe.digits and not flow.decided:
        flow = _escalated(chain, recipe, double, lambda flow: flow.decided)
    flow.gap = _gap(flow)
    if recipe.gap == "none":
        return flow
    if not recipe.responds and flow.truncated:
        if recipe.gap == "high" or _gap_is_lost(flow):
            better = renormalize_chain(chain, recipe.responding())
            flow.gap = better.gap
            flow.verdict |= Flag.GAP_UNREFINED * bool(better.gap and better.flags)
        return flow
    cheap = recipe.responds and recipe.regular
    colors = cheap and chain.model.dimension > 2  # their state has higher orders in every block
    doubtful = not _resolved(flow) or (colors and flow.gap < _SPOILED * flow.scale)
    if recipe.digits and (recipe.gap == "high" or cheap) and doubtful:
        flow.gap = _gap(_escalated(chain, recipe._replace(for_gap=True), double, _resolved))
    return flow


def _escalated(chain: Chain, recipe: Recipe, double: Flow, done: Callable[[Flow], bool]) -> Flow:
    size = max(2 if recipe.responds else recipe.states, chain.model.dimension)
    large = size ** -(-recipe.stop_at // 2) > MAX_HALF or (recipe.responds and recipe.stop_at > 2)
    if recipe.mediates or large or chain.operators.site.dtype.kind != "f":
        return double
    # Without truncation, a degeneracy may be exact for reasons that no single block shows.
    # Under the gap rule "cut", spacings under the rounding decide even the first merges.
    local = recipe.regular and double.truncated and recipe.score != "cut"
    local &= all(0.01 < abs(bare).max() < 4 for bare in chain.operators.second)  # fixed point
    for n in (3, 6, LADDER[-1]) if recipe.for_gap else LADDER:
        flow = (_mended if local else _repeated)(chain, recipe, double, Precise(n, double.scale))
        if done(flow) or not has_small_numbers(chain, flow):
            break
    # Entries such as sqrt(2) are rounded, and that alone splits a degenerate level.
    if not local and (other := blurred(chain)).operators != chain.operators:
        again = _repeated(other, recipe, double, Precise(n, double.scale))
        if not math.isclose(flow.separation, again.separation, rel_tol=0.01):
            return double
        if not math.isclose(_gap(flow), _gap(again), rel_tol=0.01):
            levels = flow.root.levels
            flow.root = replace(flow.root, levels=np.where(levels > double.resolution, levels, 0.0))
    return flow


def _repeated(chain: Chain, recipe: Recipe, double: Flow, arithmetic: Precise) -> Flow:
    """The whole pass again."""
    blocks = arithmetic.leaves(chain, recipe.leaf_states, recipe.sectors)
    return merge_all(blocks, chain.periodic, recipe, double.aim, arithmetic)


def _mended(chain: Chain, recipe: Recipe, double: Flow, arithmetic: Precise) -> Flow:
    """The pass goes on from those of its blocks that rounding cannot have harmed."""
    small = _SPOILED if recipe.for_gap and recipe.responds else _ROUNDED
    blocks, doubtful = sound_blocks(double, small)
    starts = {block.start for block in doubtful}
    fresh = {b.start: b for b in arithmetic.leaves(chain, recipe.leaf_states, True, starts)}
    blocks = [fresh.get(block.start, block) for block in blocks]
    aim = double.aim and aims(blocks, double.aim.charge, None)[0]
    flow = merge_all(blocks, chain.periodic, recipe, aim, arithmetic, bonds=double.bonds)
    inherited: set[Block] = set()
    for block in blocks:
        fold(block, lambda part, *_: inherited.add(part))
    flow.steps[:0] = [step for step in double.steps if step.block in inherited]
    flow.scale = max(flow.scale, double.scale)
    return flow


def _gap(flow: Flow) -> float:
    return float(np.sort(np.append(flow.root.levels, math.inf))[1])


def _resolved(flow: Flow) -> bool:
    return flow.decided and _gap(flow) > UNDECIDED * flow.resolution


def _gap_is_lost(flow: Flow) -> bool:
    """Whether truncation may have put a multiplet lowest, such as the charged doublet of Potts.

    Not so if the chain has no neutral state, or if that is among the lowest states of a finite
    group, as in an ordered chain.
    """
    if _gap(flow) > 0 or not flow.decided:
        return False
    root, (a, b) = flow.root, flow.root.children
    moduli = root.leg.sectors.moduli
    if moduli and all(moduli):
        return bool(root.leg.labels()[root.levels == 0].any(axis=1).all())
    return not any(fuse(a.leg.sectors, b.leg.sectors).sectors.charges[0])

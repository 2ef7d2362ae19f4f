"""Algo 4: a block keeps a few low states P, and their responses to its neighbours.

    R = Q (H - E0 + s)^-1 Q J O P,    and the responses of those in turn

O is an edge operator, J its coupling to the neighbour, and Q discards P. The kept states span P and
the leading singular vectors of R, so the method is variational. A neighbour that holds still calls
for s near 0, and one that fluctuates for s near J. Both are taken.

A slow spin repeats every state, and to part two such copies would put a field on it far larger than
its own. So the weights of the low states are smooth in their energy, each resolvent is one
polynomial in all sectors, and each cut falls into the widest spacing of a range.
"""

import itertools
import math
from typing import Any

from ..flags import Flag
from .arithmetic import UNDECIDED, Arithmetic
from .low import Accuracy, group_size, low_states
from .pair import Merged, Pair
from .recipe import Recipe
from .truncation import widest_spacing

_CAPPED = 0.3  # the amplitude of a dropped response, from which the sample is flagged
_STATIC = 0.1, 1e-4  # the smaller shift, of J; and at least, of the pair's scale
_STEPS = 6, 4, 2  # of conjugate gradients: at that shift; at the shift J; in higher orders
# Higher orders let a domain wall run through a cluster. To cut among them would change its
# splitting by a sum, not by a factor. So a cluster whose splitting is this far under J gets none,
# in Ising chains and in a pass for the gap. The state of several colors needs them all the same.
_FROZEN = 1e-4
# However weak a bond, the static response carries its coupling through the block.
_CARRIER = 0.03  # the amplitude that it is given at least


def with_responses(pair: Pair, recipe: Recipe, arithmetic: Arithmetic) -> Merged:
    """The block of a pair."""
    group = group_size(pair)
    accuracy = Accuracy.of(recipe.states, max(group, 2), recipe.length)
    low = low_states(pair, accuracy, recipe, arithmetic)
    responder = arithmetic.responder(pair, low, recipe.solver)
    shift = max(side.strength for side in pair.sides)
    shift = max(shift, UNDECIDED * arithmetic.resolution(pair.hamiltonian.scale)) or 1.0
    ground, room = min(low.levels), max(accuracy.most - len(low.levels), 0)
    states = responder.weighted([1 / math.hypot(1, (x - ground) / (2 * shift)) for x in low.levels])
    guarded = group == 2 or (group > 2 and recipe.for_gap)
    if guarded and sorted(low.levels)[1] - ground < _FROZEN * shift:
        accuracy = accuracy._replace(orders=1)
    parts = _static(pair, responder, states, shift)
    parts += _dynamic(pair, responder, states, shift, accuracy, 2 * room)

    amplitudes = responder.gather(parts, accuracy.faint / 2)
    depths = [math.log2(accuracy.faint / amplitude) for amplitude in amplitudes]
    deepest = min([1.0, *depths[room : room + 1]])
    bar = accuracy.faint / 2 ** widest_spacing(depths, min(-1.0, deepest - 1), deepest)
    block, binding = arithmetic.responding(pair, responder, bar)
    dropped = next((amplitude for amplitude in amplitudes if amplitude < bar), 0.0)
    # A low state that did not fit comes back as a response, unless it is turned outright.
    flags = int(Flag.STATES_CAPPED) if dropped > _CAPPED or low.lost >= 1 else 0
    return Merged(block, binding, flags, max(dropped, low.lost), recipe.solver == "petsc")


def _static(pair: Pair, responder: Any, states: Any, shift: float) -> list[tuple[Any, float]]:
    """The responses to neighbours that hold still, and their weights."""
    shift, parts = max(_STATIC[0] * shift, _STATIC[1] * pair.hamiltonian.scale), []
    for side in pair.sides:
        if side.strength and (new := responder.response(states, side.end, shift, _STEPS[0])).norm:
            least = _CARRIER * new.leak * states.norm * math.sqrt(len(side.edge)) / new.norm
            parts.append((new, max(side.strength / shift, least)))
    return parts


def _dynamic(
    pair: Pair, responder: Any, states: Any, shift: float, accuracy: Accuracy, enough: int
) -> list[tuple[Any, float]]:
    """The responses of first order, and of higher ones until there are `enough` vectors."""
    parts, layer, faint = [], [(states, 1.0)], accuracy.faint * states.norm
    for order in range(1, accuracy.orders + 1):
        sources, layer = layer, []
        for (source, weight), side in itertools.product(sources, pair.sides):
            weight *= side.strength / shift
            if weight * source.norm > faint:
                new = responder.response(source, side.end, shift, _STEPS[min(order, 2)])
                if weight * new.norm > faint / 4:
                    layer.append((new, weight))
        parts += layer
        if sum(part.width for part, _ in parts) > enough:
            break
    return parts

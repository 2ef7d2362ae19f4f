"""The Ma-Dasgupta-Fisher rules for the Ising chain at B = 0, in logarithms.

Fields and bonds alternate along the chain, and the rules treat them alike: the strongest goes,
and its two neighbours become one, of strength left * right / strongest. Removing a bond joins two
clusters; removing a field freezes one. The field of the last cluster is half the gap.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

_NOTHING = -1  # the neighbour beyond the end of an open chain


class Clusters(NamedTuple):
    """The outcome: the ground state is a product of frozen clusters."""

    energy: float
    log_gap: float
    moments: np.ndarray  # the number of spins in each cluster, the last one to freeze at the end


def decimate(fields: np.ndarray, bonds: np.ndarray) -> Clusters:
    """Renormalize a chain, which is a ring if it has as many bonds as fields.

    Only the magnitudes count: the caller must refuse negative bonds.
    """
    count = len(fields) + len(bonds)
    strengths: np.ndarray = np.empty(count)
    strengths[0::2], strengths[1::2] = abs(fields), abs(bonds)  # even places hold fields
    with np.errstate(divide="ignore"):
        strengths = np.log(strengths)
    # The bare terms are sorted once; only the renormalized ones go through the heap.
    bare = list(map(int, np.argsort(-strengths, kind="stable")[::-1]))
    heap: list[tuple[float, int, int]] = []
    logs = list(map(float, strengths))
    before, after = list(range(-1, count - 1)), list(range(1, count + 1))
    before[0], after[-1] = (count - 1, 0) if count % 2 == 0 else (_NOTHING, _NOTHING)
    version = [0] * count  # counts a term's changes; -1 once it is gone
    moment = [1] * count
    frozen: list[int] = []
    gains: list[float] = []
    last = 0
    for _ in range(len(fields) - 1):
        while bare and version[bare[-1]]:
            bare.pop()
        while heap and version[heap[0][1]] != heap[0][2]:
            heapq.heappop(heap)
        if heap and (not bare or -heap[0][0] > logs[bare[-1]]):
            strongest = heapq.heappop(heap)[1]
        else:
            strongest = bare.pop()
        left, right, top = before[strongest], after[strongest], logs[strongest]
        gains.append(top)
        version[strongest] = -1
        if strongest % 2 == 0:
            frozen.append(moment[strongest])
        if left == _NOTHING:  # a field at an end takes its one bond along
            version[right], last = -1, after[right]
            before[last] = _NOTHING
        elif right == _NOTHING:
            version[left], last = -1, before[left]
            after[last] = _NOTHING
        else:
            logs[left] = logs[left] + logs[right] - top if top > -math.inf else top
            moment[left] += moment[right]
            version[right] = -1
            version[left] += 1
            last = after[left] = after[right]
            if last != _NOTHING:
                before[last] = left
            last = left if left % 2 == 0 else before[left]
            heapq.heappush(heap, (-logs[left], left, version[left]))
    gains.append(logs[last])
    if after[last] != _NOTHING:  # the last bond of a ring joins its cluster to itself
        gains.append(logs[after[last]])
    energy = -float(np.exp(gains).sum())
    return Clusters(energy, math.log(2) + logs[last], np.array([*frozen, moment[last]]))

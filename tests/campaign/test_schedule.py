import heapq

import numpy as np
import pytest

from mporg_hpc.campaign.schedule import Schedule


def simulate(costs, done, ranks):
    """Run a schedule on a simulated clock: the end time, the hand-outs, and each sample's turns."""
    schedule = Schedule(done, range(len(costs)), ranks)
    turns = np.zeros(costs.shape, int)
    events = [(0.0, rank, []) for rank in range(ranks)]
    hand_outs = 0
    while events:
        now, rank, finished = heapq.heappop(events)
        for report in finished:
            schedule.record(*report)
        reports = []
        for point, row, size in schedule.take():
            turns[point, row : row + size] += 1
            reports.append((point, size, costs[point, row : row + size].sum()))
        if reports:
            hand_outs += 1
            heapq.heappush(events, (now + sum(report[2] for report in reports), rank, reports))
    assert schedule.finished == schedule.total
    return now, hand_outs, turns


@pytest.mark.parametrize("ranks", [1, 3, 500])
def test_each_missing_sample_is_handed_out_once(ranks):
    rng = np.random.default_rng(ranks)
    done = (rng.random((4, 100)) < [[0], [0.3], [0.9], [1]]).astype(np.uint8)
    _, _, turns = simulate(rng.exponential(0.01, done.shape), done, ranks)
    assert np.array_equal(turns, 1 - done)


@pytest.mark.slow
def test_a_thousand_ranks_finish_together_and_leave_the_master_in_peace():
    costs = np.random.default_rng(0).lognormal(size=(4, 1_000_000)) * [
        [0.002],
        [0.005],
        [0.02],
        [0.05],
    ]
    end, hand_outs, _ = simulate(costs, np.zeros(costs.shape, np.uint8), 1000)
    assert costs.sum() / (1000 * end) > 0.95
    assert hand_outs / end < 2000


def test_points_advance_side_by_side():
    schedule = Schedule(np.zeros((3, 10), np.uint8), "abc", 2)
    assert sorted(schedule.take()[0] for _ in range(3)) == [(0, 0, 1), (1, 0, 1), (2, 0, 1)]


def test_a_busy_rank_gets_work_ahead_only_while_there_is_plenty():
    schedule = Schedule(np.zeros((1, 8), np.uint8), "a", 2)
    assert not schedule.take(ahead=True)
    schedule.take()
    schedule.record(0, 1, 100.0)
    assert [bool(schedule.take(ahead=True)) for _ in range(5)] == [True] * 4 + [False]
    assert schedule.take() == [(0, 5, 1)]
    assert schedule.seconds_left() == 350

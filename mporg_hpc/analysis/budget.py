"""How many samples reach an error soonest, from a short trial of a job.

With g the good values, d their differences from the cheap ones, N samples and n of them corrected,

    error^2 = (var g - var d) / N + var d / n,       time = N t_cheap + n t_good.
"""

import itertools
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..campaign.plan import Plan
from ..campaign.ticker import Abandon, Ticker
from ..errors import InputError, NumericalError, suggest
from ..store.layout import BOOKKEEPING
from .averages import DETAILS
from .report import bias_caveat
from .statistics import Floats

POINTS_TRIED = 8
FEWEST_TRIED, MOST_TRIED = 5, 200  # samples of each point, by both methods
CHEAP_A_TURN = 50  # samples, at most, for each one by the good method
FEWEST_CORRECTED = 30  # below this, the error of the correction is itself too uncertain


class Scatter(NamedTuple):
    """Of one point. Times are seconds a sample; with no correction the good method takes none."""

    mean: float
    good: float  # var g
    difference: float  # var d
    cheap_time: float
    good_time: float

    @classmethod
    def of(cls, cheap: Floats, good: Floats, cheap_time: float, good_time: float) -> "Scatter":
        """`good` holds the first few of the samples in `cheap`, or none."""
        if not len(good):
            return cls(cheap.mean(), cheap.var(ddof=1), 0.0, cheap_time, 0.0)
        paired = cheap[: len(good)]
        # The many cheap samples give the size of the scatter, and the pairs the ratio of the two.
        ratio = cheap.var(ddof=1) / paired.var(ddof=1) if paired.var() else 1.0
        d = good - paired
        variance = ratio * good.var(ddof=1)
        return cls(cheap.mean() + d.mean(), variance, d.var(ddof=1), cheap_time, good_time)


class Budget(NamedTuple):
    """Counts for each point, and the seconds that a point takes on average."""

    samples: int
    corrected: int
    seconds: float
    alone: float  # with the good method on every sample


def allocate(points: Sequence[Scatter], error: float, relative: bool) -> Budget:
    """The quickest counts, the same at every point, with which each point reaches the error."""
    mean, good, difference, cheap_time, good_time = np.array(points).T
    allowed = (error * (mean if relative else np.ones(len(mean)))) ** 2
    if not allowed.all():
        raise InputError("the mean is zero at some point: give an absolute error, without %")
    good, difference = good / allowed, difference / allowed
    plain = max(math.ceil(good.max()), 1)
    if not good_time.any():
        return Budget(plain, 0, plain * cheap_time.mean(), plain * cheap_time.mean())
    options = [(plain, plain)]
    for few in np.unique(np.geomspace(FEWEST_CORRECTED, max(plain, FEWEST_CORRECTED), 400).round()):
        if few < plain and (difference < few).all():
            many = ((good - difference) / (1 - difference / few)).max()
            options.append((max(math.ceil(many), int(few)), int(few)))
    seconds = [many * cheap_time.mean() + few * good_time.mean() for many, few in options]
    return Budget(*options[np.argmin(seconds)], min(seconds), plain * good_time.mean())


def choose_column(plan: Plan, name: str | None) -> str:
    """By default the first second moment, or else the first scalar."""
    shapes = [shapes for level in plan.header.levels for shapes in level.shapes]
    scalars = [c for c in shapes[0] if all(each.get(c) == () for each in shapes)]
    scalars = [column for column in scalars if column not in (*DETAILS, *BOOKKEEPING)]
    if not scalars:
        raise InputError('--error needs a scalar, such as "moments", in run.observables')
    if name is None:
        return next((column for column in scalars if column.endswith("2")), scalars[0])
    if name not in scalars:
        raise InputError(f"the job has no scalar observable '{name}': {suggest(name, scalars)}")
    return name


class Trial:
    """Samples of some points of a job, solved in turn until the time is up."""

    def __init__(self, plan: Plan, column: str, seconds: float) -> None:
        self._plan, self._column = plan, column
        count = len(plan.header.points)
        self.points = np.linspace(count - 1, 0, min(count, POINTS_TRIED)).round().astype(int)
        slots = count * len(plan.header.levels)
        # By level and point: the value and the seconds of samples 0, 1, and so on.
        self._solved: dict[int, list[tuple[float, float]]] = {
            slot: [] for point in self.points for slot in range(point, slots, count)
        }
        deadline = time.monotonic() + seconds

        def give_up() -> None:
            if time.monotonic() > deadline:
                raise Abandon

        files = any(problem.files for problem in plan.problems)
        self._available = plan.header.samples if files else math.inf
        with Ticker(give_up, 0.05) as self._ticker:
            try:
                for _, point in itertools.product(range(MOST_TRIED), self.points):
                    give_up()
                    self._turn(int(point))
            except Abandon:
                pass
        self.pairs = min(map(len, self._solved.values()))
        if self.pairs < FEWEST_TRIED:
            advice = "raise run.samples" if self.pairs == self._available else "raise --seconds"
            raise InputError(
                f"a variance needs {FEWEST_TRIED} samples of each point, and {seconds:g} s gave "
                f"{self.pairs}: {advice}"
            )

    def scatter(self, point: int) -> Scatter:
        cheap = np.array(self._solved[point])
        good = np.reshape(self._solved.get(point + len(self._plan.header.points), []), (-1, 2))
        sound = np.isfinite(cheap[:, 0])
        sound[: len(good)] &= np.isfinite(good[:, 0])
        values = cheap[sound, 0], good[sound[: len(good)], 0]
        if len(values[1] if len(good) else values[0]) < 2:
            raise InputError(f"the samples have no value of {self._column}: choose another")
        # The first sample also fills caches and imports modules.
        return Scatter.of(*values, cheap[1:, 1].mean(), good[1:, 1].mean() if len(good) else 0.0)

    def _turn(self, point: int) -> None:
        """One sample by each method, then cheap ones for half as long."""
        better = point + len(self._plan.header.points)
        spent = self._solve(point)
        allowed = self._solve(better) / 2 if better in self._solved else 0.0
        for _ in range(CHEAP_A_TURN):
            if spent < allowed:
                spent += self._solve(point)

    def _solve(self, slot: int) -> float:
        index = len(self._solved[slot])
        if index >= self._available:
            return 0.0

        def value() -> float:
            try:
                row = self._plan.problems[slot].evaluate(index, self._plan.rows(slot, index))
            except NumericalError:
                return math.nan
            found = row[self._column]
            return 0.0 if self._column == "gap" and math.isnan(found) else found

        self._solved[slot].append(self._ticker.timed(value))
        return self._solved[slot][-1][1]


def describe_budget(plan: Plan, target: str, name: str | None, seconds: float) -> str:
    """What `mporg check --error` prints. The `target` is like "0.5%", or absolute like "0.002"."""
    relative = target.strip().endswith("%")
    try:
        error = float(target.strip().removesuffix("%")) / (100 if relative else 1)
    except ValueError:
        error = math.nan
    if not 1e-15 < error < math.inf:
        raise InputError(f"--error {target}: give a relative error like 0.5%, or one like 0.002")
    column = choose_column(plan, name)
    trial = Trial(plan, column, seconds)
    budget = allocate([trial.scatter(point) for point in trial.points], error, relative)

    def hours(seconds: float) -> str:
        return f"{seconds * len(plan.header.points) / 3600:.3g} core hours"

    kind = "a relative" if relative else "an absolute"
    lines = [f"For {kind} error of {target} in the mean of {column}, at every point:"]
    lines.append(f"  run.samples = {budget.samples}")
    if budget.corrected:
        lines.append(f"  correction.samples = {budget.corrected}")
        lines.append(f"  {hours(budget.seconds)}")
        lines.append(f"  {hours(budget.alone)} with the correction's method on every sample")
    else:
        lines.append(f"  {hours(budget.seconds)}")
    doubt = math.sqrt(2 / (trial.pairs - 1))
    lines.append(
        f"Note: from {trial.pairs} samples at {len(trial.points)} of {len(plan.header.points)} "
        f"points, so uncertain by {doubt:.0%} or more"
    )
    final = plan.header.levels[-1]
    lines += [f"Note: {note}" for note in bias_caveat(map(final.parameters, trial.points))]
    return "\n".join(lines)

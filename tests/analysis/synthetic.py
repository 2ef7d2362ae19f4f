"""Results whose right answers are known, with the attributes that the analysis reads."""

from dataclasses import asdict, dataclass, field

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import expit

from mporg_hpc.method import Method

CRITICAL, NU = 0.37, 2.0
FIELDS = np.linspace(0.1, 0.7, 13)


class Point:
    def __init__(self, parameters, planned=None, **columns):
        count = len(next(iter(columns.values())))
        self.parameters = {"length": 8, "boundary": "open", **asdict(Method()), **parameters}
        self.planned = planned or count
        self.samples = np.arange(count)
        self.data = {name: np.asarray(column) for name, column in columns.items()}
        self.data.setdefault("flags", np.zeros(count, dtype=np.uint32))
        self.columns = {name: column.shape[1:] for name, column in self.data.items()}
        self.correction = None

    def __getitem__(self, name):
        return self.data[name]


@dataclass
class Results:
    points: list
    scanned: tuple = ("length", "h")
    job: dict = field(default_factory=lambda: {"model": {"name": "ising"}})
    complete: bool = True


def corrected(parameters, cheap, good):
    """A point whose first samples were also solved well."""
    point = Point(parameters, **cheap)
    point.correction = Point({**parameters, "sweeps": 10}, **good)
    return point


def moments(y):
    """Moments whose cumulant falls from 2/3 to 0 as y rises, like a magnet's."""
    order = 1 / (1 + np.exp(y))
    m2 = 0.2 + 0.8 * order
    return {"m2": m2, "m4": m2**2 * (3 - 2 * order)}


def scan(rng, drive=lambda h: h - CRITICAL, samples=200, lengths=(16, 64), fields=FIELDS):
    """U depends on drive(h) L^(1/nu) alone, so all lengths cross exactly where the drive is zero.

    As in a real job, a sample keeps its disorder along the scan, and lengths are independent.
    """
    points = []
    for length in lengths:
        disorder = rng.normal(size=samples)
        for h in fields:
            y = 3 * drive(h) * length ** (1 / NU) + disorder
            points.append(Point({"length": length, "h": float(h)}, **moments(y)))
    return Results(points)


def thermal(high, samples=150, length=128, coldest=1e-6):
    """Random Ising chains with fields up to `high`: the thermodynamics of their free fermions."""
    rng, temperatures = np.random.default_rng(0), np.geomspace(coldest, 10, 36)
    couplings = rng.random((samples, 2 * length - 1))
    couplings[:, ::2] *= high
    zeros = np.zeros(2 * length)
    levels = np.array([2 * eigvalsh_tridiagonal(zeros, row)[length:] for row in couplings])
    x = abs(levels[:, :, None]) / temperatures
    filled = expit(-x)
    point = Point(
        {"length": length, "h": high},
        thermal_energy=(temperatures * x * (filled - 0.5)).mean(axis=1),
        thermal_entropy=(np.log1p(np.exp(-x)) + x * filled).mean(axis=1),
        specific_heat=(x**2 * filled * (1 - filled)).mean(axis=1),
    )
    job = {"model": {"name": "ising"}, "run": {"temperatures": temperatures.tolist()}}
    return Results([point], (), job)

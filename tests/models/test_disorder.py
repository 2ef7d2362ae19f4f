import numpy as np
import pytest
import scipy.stats
from chains import STRONG

from mporg_hpc import InputError, ashkin_teller, ising, xxz


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"uniform": [-1, 3]}, scipy.stats.uniform(-1, 4)),
        ({"loguniform": [0.01, 5]}, scipy.stats.loguniform(0.01, 5)),
        ({"lognormal": [0.5, 2]}, scipy.stats.lognorm(2, scale=np.exp(0.5))),
        ({"normal": [-0.5, 2]}, scipy.stats.norm(-0.5, 2)),
        ({"power": [4, 3]}, scipy.stats.powerlaw(1 / 4, scale=3)),
    ],
)
def test_distributions_follow_their_law(spec, law):
    values = ising().sample(20_000, J=1, h=spec).couplings["h"]
    assert scipy.stats.kstest(values, law.cdf).pvalue > 0.01


def test_binary_takes_its_first_value_with_the_given_probability():
    values = ising().sample(20_000, J=1, h={"binary": [2, 5, 0.3]}).couplings["h"]
    assert set(values) == {2, 5}
    assert np.mean(values == 2) == pytest.approx(0.3, abs=0.015)


def test_disorder_depends_on_seed_length_index_and_name_alone():
    def bonds(model=None, length=9, seed=1, index=2, **others):
        chain = (model or ising()).sample(length, seed=seed, index=index, J=STRONG, **others)
        return chain.couplings["J"][:8].tolist()

    first = bonds(h=1)
    assert first == bonds(h=STRONG, B=0.1) == bonds(h=1, boundary="periodic") == bonds(xxz())
    assert first == bonds(ashkin_teller(3), h=2, epsilon=1)
    fields = ising().sample(9, seed=1, index=2, J=1, h=STRONG).couplings["h"][:8].tolist()
    for other in bonds(h=1, seed=2), bonds(h=1, index=3), bonds(h=1, length=10), fields:
        assert not set(first) & set(other)


def test_the_random_numbers_never_change():
    """Stored results can be extended only while this holds."""
    values = ising().sample(3, seed=1, index=2, J=1, h=STRONG).couplings["h"]
    assert values.tolist() == [0.5450324657027655, 0.4838391649017756, 0.73327683794163]


@pytest.mark.parametrize(
    ("couplings", "message"),
    [
        ({"J": 1}, "h is missing"),
        ({"J": 1, "h": 1, "H": 1}, "did you mean 'h'"),
        ({"J": [1, 2], "h": 1}, "J has 2 values: this chain needs 3"),
        ({"J": float("nan"), "h": 1}, "finite number"),
        ({"J": {"uniform": [2, 1]}, "h": 1}, "low <= high"),
        ({"J": {"unifrom": [0, 1]}, "h": 1}, "did you mean 'uniform'"),
        ({"J": {"lognormal": [0, 1e6]}, "h": 1}, "overflows"),
        ({"J": 1e200, "h": 1}, "unit of energy"),
        ({"J": 1, "h": 1, "boundary": "ring"}, "open, periodic"),
    ],
)
def test_bad_couplings_are_refused(couplings, message):
    with pytest.raises(InputError, match=message):
        ising().sample(4, **couplings)

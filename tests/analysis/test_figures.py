"""Distributions, laws in the length and thermodynamics, on data whose right figures are known."""

import numpy as np
import pytest
from analysis.figures import assert_legends_clear, drawn, legend_text
from analysis.synthetic import CRITICAL, Point, Results, corrected, moments, thermal
from scipy.stats import norm

import mporg_hpc
from mporg_hpc import InputError, exponents, plot
from mporg_hpc.analysis.scans import best


@pytest.mark.parametrize(
    ("options", "density"),
    [
        ({"log": True}, lambda x: norm.pdf(x, -2 * np.log(16), 0.3)),
        ({"log": True, "rescale": 2}, lambda x: norm.pdf(x, 0, 0.3)),
        ({"psi": 0.5}, lambda x: norm.pdf(x, -np.log(16) / 2, 0.3 / 4)),
        ({"rescale": 2}, lambda x: norm.pdf(np.log(x), 0, 0.3) / x),
        ({"rescale": 2, "xscale": "log"}, lambda x: norm.pdf(np.log(x), 0, 0.3) / x),
    ],
)
def test_a_histogram_has_the_density_of_its_variable(tmp_path, options, density):
    samples = np.random.default_rng(0).lognormal(0, 0.3, (20000, 3)) * [1, 1, 16**-2]
    results = Results([Point({"length": 16}, mine=samples)], ())
    _, curves = drawn(results, "histogram", tmp_path, observable="mine[-1]", **options)
    x, y, _ = curves["density"]
    np.testing.assert_allclose(y, density(x), atol=0.06 * y.max())


def test_counts_and_constants_have_their_bins(tmp_path):
    results = Results([Point({}, count=[2.0, 3, 3, 5], constant=[0.7] * 4)], ())
    x, y, _ = drawn(results, "histogram", tmp_path, observable="count")[1]["density"]
    assert (list(x), list(y)) == ([2, 3, 4, 5], [0.25, 0.5, 0, 0.25])
    x, _, _ = drawn(results, "histogram", tmp_path, observable="constant")[1]["density"]
    assert x == pytest.approx([0.7])


@pytest.mark.parametrize("seed", range(5))
def test_corrected_densities_are_never_negative(tmp_path, seed):
    cheap, fault = np.random.default_rng(seed).normal(size=(2, 300))
    point = corrected({}, {"log_gap": cheap}, {"log_gap": (2 * cheap + fault - 1)[:10]})
    figure, curves = drawn(Results([point]), "gaps", tmp_path)
    x, y, _ = curves["density"]
    assert y.min() >= 0 and y.sum() * (x[1] - x[0]) == pytest.approx(1)
    assert figure.axes[0].dataLim.y0 >= 0


def test_legends_of_many_panels_cover_none():
    rng = np.random.default_rng(0)
    points = [
        Point({"length": n, "h": h}, log_gap=np.append(rng.normal(size=50), [-np.inf] * h))
        for n in (8, 16)
        for h in range(4)
    ]
    figure = plot(Results(points), "gaps")
    assert "(3 of 53 unresolved)" in legend_text(figure)
    assert_legends_clear(figure)


@pytest.mark.parametrize(
    ("law", "lengths", "label"),
    [
        (lambda n: n**-1.0, (8, 16, 32, 64), "$L^{-1.0"),
        (lambda n: np.exp(-n / 4), (8, 16, 32, 64), r"$\exp(-L / 4.0"),
        (lambda n: np.exp(-n / 4), (32, 64), None),
        (lambda n: 1 + 50 / n**2, (4, 8, 16, 32, 64), None),
    ],
)
def test_a_fit_is_drawn_only_where_its_law_holds(tmp_path, law, lengths, label):
    noise = np.random.default_rng(0).gamma(25, 1 / 25, 200)
    points = [Point({"length": n}, mine=law(n) * noise) for n in lengths]
    figure, curves = drawn(Results(points, ("length",)), "mine", tmp_path)
    assert ("fit" in curves) == bool(label)
    assert legend_text(figure).strip().startswith(label or "")


def test_a_collapse_says_that_its_critical_point_drifts():
    rng, points = np.random.default_rng(4), []
    for length in (8, 16, 32):
        disorder = rng.normal(0, 0.3, 1000)
        for h in np.linspace(0.1, 0.7, 9):
            y = 3 * (h - CRITICAL) * length**0.5 + 1.5 / length**0.5 + disorder
            points.append(Point({"length": length, "h": float(h)}, **moments(y)))
    lines = legend_text(plot(Results(points), "collapse")).splitlines()
    fitted = [float(line.split("= ")[1].split("(")[0]) for line in lines if "_c" in line]
    assert lines[0].startswith("effective") and "with corrections:" in lines
    assert abs(fitted[1] - CRITICAL) < abs(fitted[0] - CRITICAL) / 2


def test_a_column_keeps_its_figure_under_the_name_of_a_kind(tmp_path):
    results = Results([Point({}, histogram=[[1.0, 2.0], [3.0, 4.0]])], ())
    assert list(drawn(results, "histogram", tmp_path)[1]["histogram"][1]) == [2, 3]


def test_algo_4_ranks_between_algo_2_and_sweeps():
    methods = [{"algorithm": 2, "states": 64}, {"algorithm": 4}, {"sweeps": 10}]
    points = [Point(method, energy=[0.0]) for method in methods]
    assert best(points[:2]) is points[1] and best(points) is points[2]


@pytest.mark.parametrize(("high", "z"), [(1.5, 2.659), (2, 1.748), (3, 1.335)])
def test_the_heat_of_a_paramagnet_gives_its_z(high, z):
    found = exponents(thermal(high))["exponents"]
    assert len(found) == 2 or high < 2  # the specific heat is the noisier
    for entry in found:
        assert abs(entry["value"] - z) < 3 * entry["error"] < 0.35 * z


def test_a_short_range_of_temperatures_carries_a_warning():
    for entry in exponents(thermal(2, coldest=2e-3))["exponents"]:
        assert "too warm" in entry["warnings"][-1]


def test_the_heat_of_a_critical_chain_gives_no_z():
    with pytest.raises(InputError, match="no single power of the temperature"):
        exponents(thermal(1.0))


def test_thermodynamics_is_drawn_against_the_temperature(tmp_path):
    results = thermal(2.0, samples=40, length=32)
    (good,) = results.points
    columns = {name: x for name, x in good.data.items() if name != "flags"}
    cheap = {name: x + 0.1 for name, x in columns.items()}
    results.points = [corrected(good.parameters, cheap, {n: x[:20] for n, x in columns.items()})]
    figure, curves = drawn(results, "thermodynamics", tmp_path)
    assert [axes.get_yscale() for axes in figure.axes] == ["linear", "log", "log"]
    assert {axes.get_xscale() for axes in figure.axes} == {"log"}
    x, y, _ = curves["specific_heat"][:, -15:]
    assert list(x) == results.job["run"]["temperatures"][-15:]
    assert y == pytest.approx(good["specific_heat"].mean(axis=0)[-15:])
    alone = drawn(results, "specific_heat", tmp_path)[1]
    assert np.array_equal(alone["specific_heat"], curves["specific_heat"])


def test_xarray_has_the_temperature_as_a_coordinate(tmp_path):
    pytest.importorskip("xarray")
    (tmp_path / "mine.py").write_text("def susceptibility_x(state): return [1.0, 2.0]\n")
    model = {"name": "ising", "length": 2, "J": 1, "h": 1}
    run = {"samples": 1, "observables": [f"{tmp_path}/mine.py:susceptibility_x"]}
    results = mporg_hpc.run({"model": model, "run": run}, tmp_path / "out.h5", quiet=True)
    assert "temperature" not in results.to_xarray().coords
    results.job["run"]["temperatures"] = [0.1, 10.0]
    assert results.to_xarray()["susceptibility_x"].sel(temperature=10).item() == 2


def test_correlations_that_are_all_noise_leave_an_empty_figure(tmp_path):
    noise = np.full((5, 8), 1e-17)
    results = Results([Point({}, correlation_m=noise, log_correlation_m=np.log(noise))], ())
    figure, curves = drawn(results, "correlations", tmp_path, output=tmp_path / "a.png")
    assert not curves and "no value is over it" in legend_text(figure)


def test_convergence_shows_the_method_before_its_correction(tmp_path):
    good = {"energy": [-1.0, -1.0]}
    points = [corrected({"states": n}, {"energy": [1 / n - 1] * 4}, good) for n in (2, 4)]
    _, curves = drawn(Results(points, ("states",)), "convergence", tmp_path)
    assert curves["deviation of energy"][1] == pytest.approx([1 / 3])

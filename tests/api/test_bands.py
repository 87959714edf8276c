"""`band=`: only those frequencies count."""

import pickle

import control as ct
import direct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s
from resonant_plants import rod, seven_modes
from scipy import integrate, linalg, sparse

from ctrlreduce import (
    ReductionError,
    ReductionWarning,
    compare,
    descriptor,
    fit,
    recording,
    reduce,
    sweep,
)
from ctrlreduce._criteria.grid_doubts import stray_peak
from ctrlreduce._sources.intake import take_in
from ctrlreduce.metrics._pointwise import PointwiseError

G, BAND = seven_modes(), (15, 60)
EVEN = np.linspace(*BAND, 4000)


def errors(plant, model, omega):
    x = np.exp(1j * omega * plant.dt) if plant.dt else 1j * omega
    difference = plant - ct.ss(model)
    poles, vectors = np.linalg.eig(difference.A)
    B, C = np.linalg.solve(vectors, difference.B), difference.C @ vectors
    return C / (x[:, None, None] - poles) @ B + difference.D


def h2(plant, model, omega):
    squares = (abs(errors(plant, model, omega)) ** 2).sum(axis=(1, 2))
    return np.sqrt(np.trapezoid(squares, omega) * (plant.dt or 1) / np.pi)


def random_structure(seed):
    rng = np.random.default_rng(seed)
    rates, (outputs, inputs) = 10 ** rng.uniform(0.5, 2.3, 8), [(1, 1), (1, 1), (2, 2)][seed]
    A = linalg.block_diag(*(w * np.array([[-0.03, 1], [-1, -0.03]]) for w in rates))
    return ct.ss(A, rng.normal(size=(16, inputs)), rng.normal(size=(outputs, 16)), 0)


@pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")
@pytest.mark.parametrize("plant", [G, seven_modes(0.005), *map(random_structure, [0, 2])])
def test_the_value_is_the_h2_error_in_the_band_and_no_grid_does_better(plant):
    result = fit(plant, 5, band=BAND)
    on_grid = reduce(plant, 5, omega=EVEN, objective="l2", match_dc=False)
    assert result.objective == "h2"
    assert result.value == pytest.approx(h2(plant, result.model, EVEN), rel=1e-4)
    assert result.value <= 1.001 * h2(plant, on_grid, EVEN)


def test_the_peak_is_exact_and_lower_than_that_of_the_h2_fit():
    result, omega = fit(G, 4, band=BAND, objective="hinf"), np.linspace(*BAND, 20_001)
    assert result.value == pytest.approx(abs(errors(G, result.model, omega)).max(), rel=1e-4)
    assert result.value < 0.95 * abs(errors(G, reduce(G, 4, band=BAND), omega)).max()


@pytest.mark.parametrize(
    ("band", "objective"), [((0, 2), "h2"), ((0, 2), "ise"), ((2, 9), "ise"), ((2, np.inf), "h2")]
)
def test_integrals_agree_with_quadrature(band, objective):
    plant = 0.3 + 1 / (s + 1) + 4 / (s + 4) + 30 / (s**2 + 2 * s + 30)
    result, power = fit(plant, 3, band=band, objective=objective), 2 * (objective == "ise")

    def integrand(w):
        return abs(plant(1j * w) - result.model(1j * w)) ** 2 / w**power / np.pi

    total = integrate.quad(integrand, *band)[0]
    assert result.value == pytest.approx(total if power else np.sqrt(total), rel=1e-5)


def test_only_a_band_that_starts_above_zero_releases_the_gain():
    plant = 1 / (s + 0.1) + 1 / (s + 3) + 9 / (s + 20) + 5 / (s + 70)
    assert reduce(plant, 2, band=(0, 5)).dcgain() == pytest.approx(plant.dcgain())
    assert reduce(plant, 2, band=(5, 50), match_dc=True).dcgain() == pytest.approx(plant.dcgain())
    assert reduce(plant, 2, band=(5, 50)).dcgain() < 0.8 * plant.dcgain()
    data = ct.frd(plant, np.geomspace(1, 100, 60))
    assert reduce(data, 2, band=(5, 50), dcgain=7).dcgain() == pytest.approx(7)


def test_functions_and_data_give_the_model_of_the_plant():
    wanted, omega = fit(G, 4, band=BAND), np.linspace(0, 100, 1001)
    fraction = ct.tf(G)
    spoilt = np.where((omega < 15) | (omega > 60), 0.01, G(1j * omega))
    for source in (lambda x: fraction(x)), ct.frd(spoilt, omega):
        result = fit(source, 4, band=BAND)
        assert result.value == pytest.approx(wanted.value, rel=2e-3)
        assert h2(G, result.model, EVEN) == pytest.approx(wanted.value, rel=1e-3)


def test_a_function_without_a_gain_or_a_band_of_its_own():
    result, omega = fit(lambda x: x**-0.5, 5, band=(1, 100)), np.geomspace(1, 100, 50)
    assert_allclose(result.model(1j * omega), (1j * omega) ** -0.5, rtol=0.02)


def test_a_table_of_weights_is_cut_with_its_frequencies():
    omega = np.linspace(1, 100, 500)
    weights, inside = 1 + omega, (omega >= 15) & (omega <= 60)
    ours = fit(G, 4, band=BAND, omega=omega, weight=weights, objective="l2")
    cut = fit(G, 4, omega=omega[inside], weight=weights[inside], objective="l2", match_dc=False)
    assert ours.value == pytest.approx(cut.value, rel=1e-4)


def test_sparse_plants_proper_or_not():
    A, B, C = rod(250)
    result, omega = fit(descriptor(A, B, C), 3, band=(50, 900)), np.linspace(50, 900, 400)
    poles, vectors = np.linalg.eigh(A.toarray())
    values = ((C @ vectors) * (B.T @ vectors) / (1j * omega[:, None] - poles)).sum(axis=1)
    true = np.sqrt(np.trapezoid(abs(values - result.model(1j * omega)) ** 2, omega) / np.pi)
    assert result.value == pytest.approx(true, rel=1e-3)
    E = sparse.block_diag([[[0, 1], [0, 0]], [[1]]])  # 1/(s + 1) + 0.1 s
    improper = descriptor(np.diag([1, 1, -1]), [0, -0.1, 1], [1, 0, 1], E=E)
    with pytest.warns(ReductionWarning, match="Outside the data's band"):
        model = reduce(improper, 3, band=(1, 10))
    assert model(5j) == pytest.approx(1 / (5j + 1) + 0.5j, rel=1e-3)


def test_balanced_has_the_frequency_limited_gramians():
    A, B, C, identity = G.A, G.B, G.C, np.eye(G.nstates)
    low, high = (linalg.logm(1j * w * identity - A).imag / np.pi for w in BAND)
    P, Q = linalg.solve_continuous_lyapunov(A, -B @ B.T), ct.gram(G, "o")
    S = high - low  # Gawronski and Juang's closed form
    values, left, right = linalg.eig((S @ P + P @ S.T) @ (S.T @ Q + Q @ S), left=True)
    W, V = (vectors[:, np.argsort(-abs(values))[:4]].real for vectors in (left, right))
    W = np.linalg.solve(W.T @ V, W.T)
    model, points = reduce(G, 4, "balanced", band=BAND), 1j * EVEN[::400]
    assert_allclose(model(points), ct.ss(W @ A @ V, W @ B, C @ V, 0)(points), rtol=1e-4)


@pytest.mark.parametrize("dt", [0, 0.005])
@pytest.mark.parametrize("match_dc", [False, True])
def test_balanced_is_stable_and_close_at_every_order(dt, match_dc):
    rows = list(sweep(seven_modes(dt), range(6, 11), "balanced", band=BAND, match_dc=match_dc))
    assert all(direct.rates(row.model).real.max() < 0 for row in rows)
    assert [row.model.nstates for row in rows] == list(range(6, 11))
    assert max(row.relative_error for row in rows) < 0.05


@pytest.mark.parametrize("method", ["balanced", "modal"])
def test_a_classics_free_feedthrough_serves_the_band(method):
    bare, free = (reduce(G, 4, method, band=BAND, feedthrough=has) for has in (False, True))
    assert free.D.item() == pytest.approx(errors(G, bare, EVEN).real.mean(), rel=0.02)


def test_tol_compare_plots_and_pickles():
    assert fit(G, tol=0.05, band=BAND).order == 4
    table = compare(G, 4, ["routh", "modal", "balanced", "mbde"], band=BAND)
    assert (table.best.method, table.objective) == ("mbde", "h2")
    for row in table:
        assert row.value == pytest.approx(h2(G, row.model, EVEN), rel=1e-3)
    result = pickle.loads(pickle.dumps(fit(G, 4, "modal", band=(100, np.inf))))
    assert np.isfinite(result.plot("frequency-error").axes.flat[0].get_xlim()).all()


def test_a_grid_that_pays_for_the_dc_gain_says_so():
    omega = EVEN[::20]
    with pytest.warns(ReductionWarning, match=r"from 0\.02 to 0\.29\. Pass match_dc=False"):
        reduce(G, 4, omega=omega, objective="hinf")
    reduce(G, 4, omega=omega, objective="hinf", match_dc=True)
    reduce(G, 8, omega=omega, objective="l2")  # there are poles to spare


def test_a_stray_resonance_is_noted():
    # A phase that leads as the gain rises is best met by a pair without any damping.
    plant = (1 + s / 30) * 400 / (s**2 + 8 * s + 400) + 0.01 / (s**2 + 0.01 * s + 900)
    with pytest.warns(
        ReductionWarning, match="Outside the band, near .* times the plant's highest"
    ):
        model = reduce(plant, 2, band=(1, 5), numdeg=0)
    assert ct.linfnorm(model)[0] > 10 * ct.linfnorm(plant)[0]


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        *((G, {"band": band}, "must be a pair") for band in (5, "ab", (1, 2, 3), (1, None))),
        *((G, {"band": band}, "low < high") for band in [(2, 1), (-1, 1), (1, 1), (0, np.nan)]),
        (G, {"band": (1, 1e300)}, "Use 0 or np.inf"),
        (G, {"band": BAND, "objective": "iae"}, "no meaning on a band"),
        (G, {"band": BAND, "method": "pade"}, r"cannot honour band\. "),
        (G, {"band": BAND, "order": None}, "needs an order or tol"),
        (G, {"band": BAND, "weight": [1, 2]}, "pass its frequencies as omega"),
        (np.sqrt, {"band": (1, np.inf)}, "Give the band an end"),
        (seven_modes(0.1), {"band": (40, 50)}, "Nyquist"),
        (ct.frd(G, EVEN), {"band": (1, 2)}, "from 15 to 60 rad/s"),
        (recording(np.arange(20), 1 - 0.5 ** np.arange(20), 1), {"band": BAND}, "Leave band out"),
    ],
)
def test_refusals(plant, options, message):
    with pytest.raises(ReductionError, match=message):
        reduce(plant, **options)


def resonant_with_a_lag():
    s = ct.tf("s")
    return ct.ss(sum(w * w / (s * s + 0.06 * w * s + w * w) for w in (1, 12, 30)) + 1 / (s + 1))


def test_a_real_pole_that_strays_below_the_band_draws_a_warning():
    G, omega = take_in(resonant_with_a_lag()), np.geomspace(8, 40, 30)
    (note,) = stray_peak(PointwiseError(G), take_in(ct.tf(1, [1, 1e-5])), omega)
    assert "match_dc=True" in note
    assert not stray_peak(PointwiseError(G), take_in(ct.tf(1, [1, 1])), omega)


@pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")
@pytest.mark.parametrize("method", ["balanced", "modal"])
def test_a_classic_on_a_band_without_end_has_a_finite_error(method):
    G = resonant_with_a_lag()
    result = fit(G, 4, method, band=(0, np.inf))
    assert result.value == pytest.approx(ct.norm(G - result.model, "inf"), rel=1e-3)
    row = compare(G, 4, [method], band=(8, 40), feedthrough=True)[method]
    assert row.model.D.any()

"""One set of poles for all channels, judged on pole-residue sums and on scikit-rf."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest
from scipy.optimize import least_squares

from ctrlreduce import ReductionError, compare, fit, reduce, sweep

# Some orders here are too low on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The model's relative error", "ignore:The channel from"
)

POLES = np.array([-0.2 + 2j, -0.5 + 7j, -1.5])
OMEGA = np.linspace(0.1, 10, 80)


def pole_residue_sum(shape, seed=0, is_symmetric=False):
    """Return five poles with full residues, as a minimal StateSpace."""
    rng, identity = np.random.default_rng(seed), np.eye(shape[1])
    G = ct.ss([], [], [], np.zeros(shape))
    for pole in POLES:
        real, imaginary = rng.normal(size=(2, *shape))
        if is_symmetric:
            real, imaginary = real + real.T, imaginary + imaginary.T
        if not pole.imag:
            G += ct.ss(pole.real * identity, identity, real, 0)
            continue
        A = np.kron([[pole.real, pole.imag], [-pole.imag, pole.real]], identity)
        G += ct.ss(A, np.kron([[2], [0]], identity), np.hstack([real, imaginary]), 0)
    return G


def distinct(poles):
    return np.unique(np.round(poles, 4))


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (2, 3)])
@pytest.mark.parametrize("source", ["ss", "discrete", "data", "function"])
def test_full_residues_come_back_at_the_number_of_poles(source, shape):
    G = pole_residue_sum(shape)
    G = ct.c2d(G, 0.1) if source == "discrete" else G
    given = {"data": ct.frd(G, OMEGA), "function": lambda s: G(s)}.get(source, G)
    result = fit(given, 5, common_poles=True)
    assert result.order == 5
    assert result.model.nstates <= 5 * shape[1]
    assert ct.norm(G - result.model, "inf") < 1e-5 * ct.norm(G, "inf")


def test_a_transfer_function_has_one_denominator_of_that_degree():
    G = pole_residue_sum((2, 2))
    model = reduce(G, 4, common_poles=True, form="tf", weight=([1, 30], [5, 1]))
    same = reduce(G, 4, common_poles=True, weight=([1, 30], [5, 1]))
    assert {len(denominator) for denominator in model.den_array.flat} == {5}
    np.testing.assert_allclose(model(1j * OMEGA), same(1j * OMEGA), rtol=1e-7)
    np.testing.assert_allclose(model.dcgain(), G.dcgain(), rtol=1e-9)


def test_the_optimum_is_that_of_a_general_solver():
    values = pole_residue_sum((2, 2))(1j * OMEGA).reshape(4, -1).T
    s = 1j * OMEGA[:, None]

    def errors(x):
        design = np.hstack([s**0, s, s**2]) / (s**2 + x[0] * s + x[1])
        stacked, target = (np.vstack([m.real, m.imag]) for m in (design, values))
        return (target - stacked @ np.linalg.lstsq(stacked, target)[0]).ravel()

    best = min(2 * least_squares(errors, x).cost for x in ([0.4, 4], [1, 49], [5, 5]))
    data = ct.frd(values.T.reshape(2, 2, -1), OMEGA)
    assert fit(data, 2, common_poles=True, feedthrough=True).value == pytest.approx(best, rel=1e-4)


def test_a_pole_that_all_channels_integrate_with_counts_once():
    G = pole_residue_sum((2, 2)) + ct.ss(np.zeros((2, 2)), np.eye(2), [[1, 2], [3, 1]], 0)
    result = fit(G, 6, common_poles=True)
    assert (result.order, len(distinct(result.model.poles()))) == (6, 6)
    np.testing.assert_allclose(result.model(1j * OMEGA), G(1j * OMEGA), rtol=1e-4)
    assert sweep(G, common_poles=True).rows[0].order == 1


def test_tol_counts_poles_and_no_bound_lies_above_a_value():
    G = pole_residue_sum((2, 2))
    assert fit(G, tol=1e-4, common_poles=True).order == 5
    for row in sweep(G, [1, 2, 3, 4], common_poles=True):
        assert row.lower_bound <= row.value
        assert row.hankel_bound <= row.hinf_error


def test_the_classics_cannot_honour_it():
    G = pole_residue_sum((2, 2))
    with pytest.raises(ReductionError, match="cannot honour common_poles"):
        reduce(G, 3, "balanced", common_poles=True)
    with pytest.raises(ReductionError, match="Drop one"):
        reduce(G, 3, per_channel=True, common_poles=True)
    assert compare(G, 3, ["balanced", "mbde"], common_poles=True).best.method == "mbde"


def test_a_network_is_a_plant_and_fits_as_well_as_by_vector_fitting():
    skrf = pytest.importorskip("skrf")
    noise = np.random.default_rng(1).normal(size=(80, 2, 2, 2)) @ [0.01, 0.01j]
    values = np.moveaxis(pole_residue_sum((2, 2))(1j * OMEGA), -1, 0) + noise
    network = skrf.Network(f=OMEGA / (2 * np.pi), f_unit="GHz", s=values, name="dut.s2p")
    result = pickle.loads(pickle.dumps(fit(network, 5, common_poles=True, feedthrough=True)))
    ours = np.moveaxis(result.model(2j * np.pi * network.f), -1, 0)
    assert result.value == pytest.approx(np.sum(abs(ours - network.s) ** 2))
    peer = skrf.vectorFitting.VectorFitting(network)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the peer's own
        peer.vector_fit(n_poles_real=1, n_poles_cmplx=2, enforce_dc=False)
    theirs = [[peer.get_model_response(i, j, network.f) for j in (0, 1)] for i in (0, 1)]
    assert result.value <= np.sum(abs(np.moveaxis(theirs, -1, 0) - network.s) ** 2)
    assert result.model.output_labels == ["b1", "b2"]


@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "hinf"}, {"objective": "l1", "weight": ([1, 9], [4, 1])}, {"loop": 0.02}],
    ids=str,
)
@pytest.mark.parametrize("as_data", [False, True])
def test_a_symmetric_plant_gets_a_symmetric_model(as_data, options):
    G = pole_residue_sum((2, 2), is_symmetric=True)
    if "loop" in options:
        options = {"loop": ct.ss([], [], [], [[0.02, 0.01], [0, 0.01]])}
    given = ct.frd(G, np.append(1e-3, OMEGA)) if as_data else G
    values = reduce(given, 2, common_poles=True, **options)(1j * OMEGA)
    assert abs(values[0, 1] - values[1, 0]).max() < 1e-10 * abs(values).max()


def test_a_plant_that_is_not_symmetric_keeps_its_skew():
    G = pole_residue_sum((2, 2), is_symmetric=True) * np.diag([1, 1.001])
    ours, true = (system(2j) for system in (reduce(G, 5, common_poles=True), G))
    assert ours[0, 1] - ours[1, 0] == pytest.approx(true[0, 1] - true[1, 0], rel=1e-2)

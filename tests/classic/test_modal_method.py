"""The method "modal" keeps the plant's own poles."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s
from resonant_plants import FREQUENCIES, mixed, rod, seven_modes
from scipy import linalg, sparse

from ctrlreduce import ReductionError, compare, descriptor, reduce

pytestmark = pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")
POINTS = 1j * np.array([0.1, 0.7, 3])


def rates(model):
    return np.sort(abs(np.log(model.poles() + 0j) / model.dt if model.dt else model.poles()))


@pytest.mark.parametrize("seed", range(6))
def test_the_dominant_terms_stay_and_the_others_become_constants_or_go(seed):
    rng, dt = np.random.default_rng(seed), 0.1 * (seed % 2)
    poles = np.exp(-0.1 * rng.uniform(0.1, 9, 8)) if dt else -rng.uniform(0.1, 9, 8)
    B, C = rng.normal(size=(8, 1 + seed % 3)), rng.normal(size=(2, 8))
    plant = mixed(ct.ss(np.diag(poles), B, C, rng.normal(size=(2, B.shape[1])), dt))
    dominance = linalg.norm(B, axis=1) * linalg.norm(C, axis=0) / (1 - poles**2 if dt else -poles)
    kept = np.argsort(-dominance)[:3]
    part = ct.ss(np.diag(poles[kept]), B[kept], C[:, kept], plant.D, dt)
    assert_allclose(reduce(plant, 3, "modal", match_dc=False)(POINTS), part(POINTS), atol=1e-8)
    rest = np.reshape(plant.dcgain() - part.dcgain(), (2, -1, 1))
    assert_allclose(reduce(plant, 3, "modal")(POINTS), part(POINTS) + rest, atol=1e-8)


@pytest.mark.parametrize("dt", [0, 0.005])
def test_a_band_chooses_the_poles(dt):
    plant = mixed(seven_modes(dt))
    slow = reduce(plant, None, "modal", band=(0, 20))
    assert_allclose(rates(slow), np.repeat(FREQUENCIES[:4], 2))
    assert slow.dcgain() == pytest.approx(plant.dcgain())
    assert_allclose(rates(reduce(plant, None, "modal", band=(30, np.inf)))[::2], FREQUENCIES[4:])
    assert_allclose(rates(reduce(plant, 2, "modal", band=(15, 60))), 20)
    assert_allclose(rates(reduce(plant, 6, "modal", band=(15, 60)))[::2], [8, 20, 50])
    with pytest.raises(ReductionError, match="no pole from 25 to 30"):
        reduce(plant, None, "modal", band=(25, 30))


def test_unstable_poles_are_kept_outside_the_band_and_a_pair_is_never_split():
    plant = 1 / (s * (s - 50) * (s + 1) * (s + 30))
    assert_allclose(rates(reduce(plant, None, "modal", band=(0, 2))), [0, 1, 50], atol=1e-9)
    assert_allclose(rates(reduce(9 / (s**2 + s + 9) + 1 / (s + 7), 1, "modal")), 7)


@pytest.mark.parametrize(
    "cluster", [1 / (s + 1) ** 3, 1 / ((s + 1) * (s + 1 + 1e-5)), 1 / (s**2 + 0.2 * s + 4) ** 2]
)
@pytest.mark.parametrize("form", [ct.tf, lambda plant: mixed(ct.ss(plant))])
def test_a_repeated_pole_is_judged_as_a_whole(cluster, form):
    order, weak, strong = len(cluster.poles()), 1 / (s + 30), 900 / (s + 9)
    model = reduce(form(cluster + weak), order, "modal", match_dc=False)
    assert_allclose(model(POINTS), cluster(POINTS), rtol=1e-6)
    model = reduce(form(cluster + strong), 1, "modal", match_dc=False)
    assert_allclose(model(POINTS), strong(POINTS), rtol=1e-6)


def test_a_repeated_pole_is_shortened_where_it_does_not_fit():
    # The projection of t² exp(-t)/2 on exp(-t) and t exp(-t) is (t - 1/4) exp(-t).
    model = reduce(1 / (s + 1) ** 3, 2, "modal", match_dc=False)
    assert_allclose(model(POINTS), (1 / (s + 1) ** 2 - 0.25 / (s + 1))(POINTS), rtol=1e-3)
    lag = ct.ss(1 / (s + 1))
    model = reduce(mixed(ct.append(lag, 3 * lag)), 1, "modal", match_dc=False)
    assert_allclose(model.dcgain(), np.diag([0, 3]), atol=1e-8)


@pytest.mark.parametrize(("n", "order"), [(60, 26), (400, 8), (400, 22)])
def test_a_rod_keeps_its_own_poles_and_not_those_of_a_projection(n, order):
    A, B, C = rod(n)
    poles, vectors = np.linalg.eigh(A.toarray())
    dominant = np.argsort(abs((C @ vectors) * (B.T @ vectors))[0] / poles)[:order]
    model = reduce(descriptor(A, B, C), order, "modal")
    assert_allclose(rates(model), np.sort(-poles[dominant]), rtol=1e-8)


def test_a_sparse_structure_with_double_poles_in_any_units():
    n, w = 51, 1e6
    K, identity = -(w**2) * rod(n)[0], sparse.eye_array(n)
    A = sparse.block_array([[None, identity], [-K, -0.01 * K / w]])
    B, C = np.eye(2 * n, 1, -n - 17), np.eye(1, 2 * n, 17)
    twins = descriptor(sparse.block_diag([A, A]), linalg.block_diag(B, B), linalg.block_diag(C, C))
    model, own = reduce(twins, None, "modal", band=(0, 7 * w)), np.linalg.eigvalsh(K.toarray())
    assert_allclose(rates(model), np.repeat(np.sqrt(own[:2]), 4), rtol=1e-7)
    with pytest.raises(ReductionError, match="too many poles"):
        reduce(twins, None, "modal", band=(w, np.inf))


def test_a_discrete_sparse_plant_with_an_integrator_by_channel_and_weighted():
    A, B, C = rod(210)
    A = A.tolil()
    A[0, 0] = A[-1, -1] = A[0, 0] / 2  # insulated ends
    identity, poles = sparse.eye_array(210), np.linalg.eigvalsh(A.toarray())[-3:]
    plant = descriptor(identity, B, np.vstack([C, C[:, ::-1]]), E=identity - 0.01 * A, dt=0.01)
    wanted, band = 1 / (1 - 0.01 * poles), (0, 50)
    for options, copies in [({}, 1), ({"weight": ([1, 9], 2)}, 1), ({"per_channel": True}, 2)]:
        model = reduce(plant, None, "modal", band=band, **options)
        assert_allclose(np.sort(model.poles().real), np.repeat(wanted, copies), rtol=1e-8)


def test_compare_includes_it():
    table = compare(1 / ((s + 1) * (s + 2) * (s + 9)), 2, max_evaluations=50)
    assert_allclose(rates(table["modal"].model), [1, 2])

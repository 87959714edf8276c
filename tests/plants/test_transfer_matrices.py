"""A transfer matrix is read as the same plant as the state-space model that it came from.

Set CTRLREDUCE_PLANTS to a few thousand for the long pass.
"""

import os
import warnings
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from alarms import judged_fit, warns_exactly
from random_plants import modal_form
from scipy.linalg import block_diag

from ctrlreduce import fit, metrics, reduce
from ctrlreduce._sources.intake import take_in

PLANTS = int(os.environ.get("CTRLREDUCE_PLANTS", "60"))
KINDS = [
    "stable",
    "integrator",
    "two integrators",
    "double integrator",
    "unstable",
    "unstable pair",
    "integrator and unstable",
]
SHARED_STATES = "A MIMO transfer function does not record that its channels share"


@dataclass(frozen=True)
class Case:
    system: ct.StateSpace  # minimal by construction
    unstable: int
    integrators: int
    label: str


def matrix_plant(seed):
    rng, kind = np.random.default_rng([21, seed]), KINDS[seed % len(KINDS)]
    shape = [(2, 2), (1, 2), (3, 2), (2, 2)][rng.integers(4)]
    is_diagonal = shape == (2, 2) and rng.random() < 0.5
    decades, count = rng.integers(1, 5), rng.integers(3, 6)
    rates = 10 ** (decades * (np.linspace(-0.5, 0.5, count) + rng.uniform(-0.05, 0.05, count)))
    modes = [[-rate] if rng.random() < 0.7 else [rate * (-0.3 + 1j)] for rate in rates]
    growth = 10 ** (decades * rng.uniform(-0.5, 0.3))
    modes += {
        "integrator": [[0]],
        "two integrators": [[0]] * min(shape),
        "double integrator": [[0, 0]],
        "unstable": [[growth]],
        "unstable pair": [[growth * (0.3 + 1j)]],
        "integrator and unstable": [[0], [growth]],
    }.get(kind, [])
    blocks = [modal_form(rng, np.array(mode, dtype=complex), *shape) for mode in modes]
    for index, (_, B, C) in enumerate(blocks if is_diagonal else []):
        B[:, index % 2] = C[index % 2] = 0
    A, B, C = zip(*blocks, strict=True)
    A, B, C = block_diag(*A), np.vstack(B), np.hstack(C)
    poles = np.linalg.eigvals(A)
    if is_dense := rng.random() < 0.4 and not is_diagonal:
        rotation = np.linalg.qr(rng.normal(size=A.shape))[0]
        A, B, C = rotation.T @ A @ rotation, rotation.T @ B, C @ rotation
    spread = rng.choice([0, 0, 2, 3])
    outputs, inputs = (10 ** rng.uniform(-spread, spread, size) for size in shape)
    system = ct.ss(A, B * inputs, outputs[:, None] * C, 0)
    if is_discrete := rng.random() < 0.4:
        system = ct.c2d(system, rng.uniform(0.5, 2) / rates.max())
    flags = "diagonal" * is_diagonal, "dense" * is_dense, "discrete" * is_discrete
    label = f"{kind} {shape} {decades} decades, units 1e±{spread} {' '.join(filter(None, flags))}"
    return Case(system, int((poles.real >= 0).sum()), int((poles == 0).sum()), label)


def coarseness(case):
    """Return the share of a denominator at z = 1, integrators apart, that is one rounding."""
    if not case.system.dt:
        return 0.0
    poles = np.linalg.eigvals(case.system.A)
    distances = np.sort(abs(poles - 1))
    distances[: case.integrators] = distances[case.integrators]
    return np.finfo(float).eps * abs(np.poly(poles)).sum() / distances.prod()


def counts(system):
    plant = take_in(system)
    return plant.integrators, plant.unstable.order, plant.order


# Coefficients in z can lose the slow poles. The order takes more of their digits than stability.
COARSENESS = [coarseness(matrix_plant(seed)) for seed in range(PLANTS)]
DETERMINED = [seed for seed, share in enumerate(COARSENESS) if share < 1e-7]
COARSE = [seed for seed, share in enumerate(COARSENESS) if 1e-7 <= share < 1e-4]


def test_the_coefficients_determine_most_of_these_plants():
    assert len(DETERMINED) >= 2 / 3 * PLANTS


@pytest.mark.parametrize("seed", COARSE)
def test_coarse_coefficients_still_give_the_unstable_poles(seed):
    case = matrix_plant(seed)
    assert counts(ct.tf(case.system))[:2] == (case.integrators, case.unstable), case.label


@pytest.mark.parametrize("seed", DETERMINED)
def test_both_forms_are_the_same_plant_and_a_model_reads_back(seed):
    case = matrix_plant(seed)
    fraction, order = ct.tf(case.system), case.unstable + 2
    wanted = case.integrators, case.unstable, case.system.nstates
    assert counts(case.system) == counts(fraction) == wanted, case.label
    expected = judged_fit(case.system, order, "balanced")
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = fit(fraction, order, "balanced")
    notes = [str(warning.message) for warning in caught]
    assert [note for note in notes if not note.startswith(SHARED_STATES)] == list(expected.notes)
    assert found.relative_error == pytest.approx(expected.relative_error, rel=1e-4, abs=1e-6)
    assert isinstance(found.model, ct.TransferFunction)
    assert counts(found.model) == (case.integrators, case.unstable, order), case.label


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("unit", [1, 1e-10])
def test_one_integrator_in_four_channels(dt, unit):
    B, C = [[1, 2], [1, -1], [0.5, 1]], np.array([[1, 1, 0.2], [3, -1, 0.1]])
    plant = ct.ss(np.diag([0, -1, -3]), B, C * [[1], [unit]], 0)
    plant = ct.c2d(plant, dt) if dt else plant
    fraction, feedthrough = ct.tf(plant), "Below order 3 .* another feedthrough"
    with warns_exactly(feedthrough):
        best = fit(plant, 2)
    assert counts(fraction) == (1, 1, 3)
    with warns_exactly(feedthrough, SHARED_STATES):
        assert fit(fraction, 2).value == pytest.approx(best.value, rel=1e-6)
    assert 0 < metrics.lower_bound(fraction, 2) <= best.value


def test_a_stable_loop_around_a_transfer_matrix_with_an_integrator():
    B, C = np.array([[1, 2], [1, -1], [0.5, 1]]), np.array([[1, 1, 0.2], [3, -1, 0.1]])
    plant = ct.ss(np.diag([0, -1, -3]), B, C, 0)
    F, L = ct.lqr(plant, C.T @ C, np.eye(2))[0], ct.lqr(plant.A.T, C.T, B @ B.T, np.eye(2))[0].T
    controller = ct.ss(plant.A - B @ F - L @ C, L, F, 0)
    model = reduce(controller, 2, "balanced", loop=ct.tf(plant))
    assert ct.feedback(plant * model, np.eye(2)).poles().real.max() < 0


@pytest.mark.parametrize("form", [ct.ss, ct.tf])
@pytest.mark.parametrize("pole", [0, 2])
def test_a_unstable_pole_in_a_channel_with_tiny_units_is_not_hidden(form, pole):
    plant = ct.ss(np.diag([-1, pole]), np.eye(2), np.diag([1, 1e-12]), 0)
    if form is ct.tf:
        plant = ct.tf([[[1], [0]], [[0], [1e-12]]], [[[1, 1], [1]], [[1], [1, -pole]]])
    assert counts(plant)[:2] == (pole == 0, 1)


@pytest.mark.parametrize("pole", [-1, 1])
def test_close_poles_that_differ_are_not_merged(pole):
    row = [ct.tf(1, [1, -pole]), ct.tf(1, [1, -pole * (1 + 1e-6)])]
    assert counts(ct.combine_tf([row]))[2] == 2
    assert counts(ct.combine_tf([[row[0], 3 * row[0]]]))[2] == 1

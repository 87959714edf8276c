"""The margin of passivity, against closed forms and direct solves."""

import math

import control as ct
import direct
import numpy as np
import pytest
from passive_plants import rlc_ladder, scattering, spring_chain

from ctrlreduce import ReductionError, metrics, with_delay

s = ct.tf("s")


def test_a_peak_that_is_too_narrow_for_any_grid():
    damping, peak = 1e-7, 1.001
    S = peak * 2 * damping * 3e9 * s / (s**2 + 2 * damping * 3e9 * s + 9e18)
    margin, [(low, high)] = metrics.passivity(S, "scattering")
    assert margin == pytest.approx(1 - peak, rel=1e-5)
    assert high - low == pytest.approx(2 * damping * 3e9 * math.sqrt(peak**2 - 1), rel=1e-3)


def test_a_narrow_band_far_from_every_pole():
    # The real part is ((ω² - 4)² - 1e-6)/|d|², with d = (s + 1)³.
    top = np.linalg.solve([[0, 0, 1], [-1, 3, -3], [3, -1, 0]], [16 - 1e-6, -8, 1])
    Z = ct.tf(top, [1, 3, 3, 1])
    margin, [band] = metrics.passivity(Z, "impedance")
    assert margin == pytest.approx(-1e-6 / 125, rel=1e-3)
    assert band == pytest.approx(np.sqrt([4 - 1e-3, 4 + 1e-3]), rel=1e-7)


def test_a_band_that_reaches_infinity():
    margin, [band] = metrics.passivity(1 / (s + 1) ** 2, "impedance")
    assert (margin, *band) == pytest.approx((-1 / 8, 1, math.inf))


def test_the_last_band_of_a_discrete_system_ends_at_the_nyquist_frequency():
    margin, [band] = metrics.passivity(ct.tf(1, [1, 0], 0.1), "impedance")
    assert (margin, *band) == pytest.approx((-1, 5 * np.pi, 10 * np.pi))


@pytest.mark.parametrize(
    ("system", "kind"),
    [
        (rlc_ladder([1, 2, 3, 4, 5], 0.1, ports=2), "impedance"),
        (spring_chain([1, 2, 3], [4, 5, 6], 0.1, ports=2), "impedance"),
        (scattering(rlc_ladder([1, 2, 3, 4, 5], 0.0, ports=2)), "scattering"),
        (rlc_ladder([1, 2, 3], 0.0, ports=2), "impedance"),
        (1 / s + s / (s**2 + 4) + 1 / (s + 1), "impedance"),
        (with_delay((1 - s) / (1 + s), 2), "scattering"),
    ],
)
def test_a_network_on_the_edge_has_the_margin_zero(system, kind):
    assert metrics.passivity(system, kind) == (0.0, [])


@pytest.mark.parametrize("Z", [-1 / s, 1 / s**2, 1 / s**3, 1 / (s**2 + 1), 1 / (s - 1) + 2])
def test_poles_that_rule_passivity_out(Z):
    assert metrics.passivity(Z, "impedance") == (-math.inf, [(0, math.inf)])


@pytest.mark.parametrize("kind", ["scattering", "impedance"])
@pytest.mark.parametrize("seed", range(6))
def test_random_systems_against_direct_solves(kind, seed):
    rng = np.random.default_rng(seed)
    A, ports = rng.normal(size=(7, 7)), 1 + seed % 3
    A = 10.0 ** (3 * seed - 6) * (A - (np.linalg.eigvals(A).real.max() + 0.05) * np.eye(7))
    B, C = A @ rng.normal(size=(7, ports)), 0.2 * rng.normal(size=(ports, 7))
    G = ct.ss(A, B, C, np.diag(np.arange(ports) * 0.4))  # a singular feedthrough
    omega = direct.fine_grid([G], 1e-4 * abs(G.poles()).min())
    values = direct.respond(G, omega)
    margins = 1 - np.linalg.norm(values, 2, axis=(1, 2))
    if kind == "impedance":
        margins = np.linalg.eigvalsh(values + values.conj().mT)[:, 0] / 2
    margin, bands = metrics.passivity(G, kind)
    assert margin <= margins.min() + 1e-12
    assert margin == pytest.approx(margins.min(), rel=5e-3, abs=1e-4)
    is_inside = sum(((low < omega) & (omega < high) for low, high in bands), 0 * omega) > 0
    assert np.array_equal(is_inside, margins < 0)


def test_data_and_functions():
    omega = np.linspace(0, 3, 31)
    assert metrics.passivity(ct.frd(2 / (s + 1), omega), "scattering") == (-1, [(0, omega[17])])
    margin, bands = metrics.passivity(lambda s: np.exp(-s) / (s + 1), "impedance")
    assert margin < -0.2
    assert bands[0][0] * math.tan(bands[0][0]) == pytest.approx(1)


def test_bad_input():
    with pytest.raises(ReductionError, match="admittance counts as 'impedance'"):
        metrics.passivity(1 / (s + 1), "admittance")
    with pytest.raises(ReductionError, match="one output for each input"):
        metrics.passivity(ct.ss(-1, [[1, 1]], 1, 0), "impedance")

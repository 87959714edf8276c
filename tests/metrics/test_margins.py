"""Margins and the stability verdict, against closed forms, closed-loop poles and a dense grid."""

import dataclasses
import math
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s
from scipy import optimize, signal, special

from ctrlreduce import ReductionError, metrics, with_delay
from ctrlreduce._sources.intake import take_in
from ctrlreduce.metrics._margins import loop_margins
from ctrlreduce.metrics._nyquist import is_stable_loop

UNITS = [1e-6, 1, 300, 1e4]
OMEGA = np.geomspace(1e-3, 30, 400)


def verdict(*systems):
    """Return the verdict, on which both entries must agree."""
    factors = [take_in(system) for system in systems]
    assert loop_margins(factors).stable is is_stable_loop(factors)
    return is_stable_loop(factors)


def numbers(found):
    return np.array(dataclasses.astuple(found), dtype=float)


def random_roots(rng, count, integrators):
    roots = []
    while len(roots) < count:
        rate, kind = 10 ** rng.uniform(-1, 0.7), rng.random()
        if kind < 0.35 and count - len(roots) > 1:
            root = rate * (1j - rng.choice([0, 1e-4, 1e-2, 0.3, -0.05]))
            roots += [root, root.conjugate()]
        else:
            roots.append(0 if integrators and kind < 0.5 else 0.3 * rate if kind < 0.6 else -rate)
    return np.array(roots, dtype=complex)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("kind", ["model", "function", "data"])
def test_an_integrator_with_a_delay(kind, unit):
    def function(x):
        return 0.5 * np.exp(-unit * x) / (unit * x)

    loop = {
        "model": with_delay((unit * s + 1) / (2 * unit * s) / (unit * s + 1), unit),
        "function": function,
        "data": ct.frd(function(1j * OMEGA / unit), OMEGA / unit),
    }[kind]
    nearest = optimize.minimize_scalar(lambda w: abs(1 + function(1j * w / unit)), (0.5, 1, 2))
    frequencies = np.array([np.pi / 2, 0.5, 0.5, nearest.x]) / unit
    expected = [np.pi, 90 - math.degrees(0.5), (np.pi - 1) * unit, nearest.fun, *frequencies, 1]
    assert_allclose(numbers(metrics.margins(loop)), expected, rtol=1e-4 if kind == "data" else 1e-7)


@pytest.mark.parametrize(
    "loop",
    [
        4 / (s + 1) ** 3,
        20 / (s + 1) ** 3,
        10 * (s + 1) ** 2 / (s**3 * (0.05 * s + 1) ** 2),
        0.3 / (s * (s**2 + 0.4 * s + 4)) + 0.2 / (s + 1),
        ct.tf([0.2, 0.1], [1, -1.5, 0.5, 0], 0.1),
    ],
)
def test_conventions_are_python_controls(loop):
    system = (loop.num[0][0], loop.den[0][0])
    scipy_form = signal.dlti(*system, dt=loop.dt) if loop.dt else signal.lti(*system)
    for form in (loop, ct.ss(loop), scipy_form, scipy_form.to_zpk()):
        found = numbers(metrics.margins(form))
        assert_allclose(found[[0, 1, 3, 4, 5, 7]], ct.stability_margins(loop), rtol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_random_loops_against_a_dense_grid_and_the_closed_loops_poles(seed):
    rng = np.random.default_rng(seed)
    poles = random_roots(rng, rng.integers(1, 6), integrators=True)
    zeros = random_roots(rng, rng.integers(len(poles)), integrators=False)
    delay, unit = rng.choice([0, 1, 1]) * 10 ** rng.uniform(-2, 0.3), rng.choice(UNITS)
    shape = ct.zpk(zeros, poles, 1)
    gain = 10 ** rng.uniform(-1.5, 0.3) / abs(shape(1j * 10 ** rng.uniform(-1, 0.3)))
    scaled = ct.zpk(zeros / unit, poles / unit, gain / unit ** (len(poles) - len(zeros)))
    loop = with_delay(scaled, delay * unit)
    found = metrics.margins(loop)

    def exact(omega):
        return gain * shape(1j * omega) * np.exp(-1j * omega * delay)

    closed = ct.feedback(gain * shape * ct.tf(*ct.pade(delay, 14)))
    closed_poles = np.roots(closed.den[0][0])
    assert found.stable == verdict(loop) == np.all(closed_poles.real < -1e-10 * abs(closed_poles))
    values = exact(np.geomspace(1e-4, 200, 20_000))
    assert found.stability <= abs(1 + values).min() + 1e-7
    if 0 < found.stability_frequency < math.inf:
        at_least = abs(1 + exact(found.stability_frequency * unit))
        assert at_least == pytest.approx(found.stability, abs=1e-6)
    lags = np.angle(-values)
    crossings = (lags[1:] * lags[:-1] < -1e-20) & (abs(np.diff(lags)) < 0.1)
    assert np.all(abs(np.log(abs(values[1:][crossings]))) > abs(np.log(found.gain)) - 0.1)
    if 0 < found.gain_frequency < math.inf:
        assert found.gain * exact(found.gain_frequency * unit) == pytest.approx(-1, abs=1e-5)
    crossovers = np.diff(abs(values) > 1) & (abs(np.diff(lags)) < 0.02)
    assert np.all(np.degrees(abs(lags[1:][crossovers])) > abs(found.phase) - 1.2)
    if found.stable and found.delay < math.inf:
        assert verdict(with_delay(loop, 0.99 * found.delay))
        assert not verdict(with_delay(loop, 1.0001 * found.delay))


@pytest.mark.parametrize("pole", [-1.0, 0.0, 0.5])
@pytest.mark.parametrize("gain", [-1.5, 0.3, 0.7, 1.3, 2.0, 2.4, 50])
def test_a_first_order_loop_against_lamberts_function(pole, gain):
    rightmost = pole + special.lambertw(-gain * np.exp(-pole))
    assert verdict(with_delay(gain / (s - pole), 1)) == (rightmost.real < 0)


@pytest.mark.parametrize("seed", range(12))
def test_discrete_loops_against_the_closed_loops_poles(seed):
    rng = np.random.default_rng(seed)
    denominator = np.poly(np.exp(0.3 * random_roots(rng, rng.integers(1, 4), True))).real
    dt, samples = rng.choice(UNITS), rng.integers(12)
    gain = abs(np.polyval(denominator, np.exp(0.1j))) * 10 ** rng.uniform(-1, 0.3)
    loop = with_delay(ct.tf(gain, denominator, dt), samples * dt)
    radius = abs(np.roots(np.polyadd(loop.den[0][0], [gain]))).max()
    assert verdict(loop) == verdict(ct.tf(loop)) == (radius < 1 - 1e-12)
    assert_allclose(numbers(metrics.margins(loop)), numbers(metrics.margins(ct.tf(loop))), 1e-5)


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        (1 / (s + 1), {"gain": np.inf, "delay": np.inf, "stability": 1, "phase_frequency": np.nan}),
        (1e6 / (s * (s + 1)), {"gain": np.inf, "stable": True}),
        (1e-15 / (s * (s + 1)), {"phase": 90, "phase_frequency": 1e-15, "stable": True}),
        (2 / (s - 1), {"gain": 0.5, "gain_frequency": 0, "phase": 60, "stable": True}),
        ((s - 1e-4) / (s + 1) ** 2, {"gain": 1e4, "gain_frequency": 0}),
        (-1 / (s + 1), {"gain": 1, "stable": False}),
        (8 / (s + 1) ** 3, {"gain": 1, "stable": False}),
        (1 / s**2, {"phase": 0, "stable": False}),
        (4 / s**2, {"gain": 1, "gain_frequency": 2}),
        (-2 / (s + 2), {"phase": 0, "phase_frequency": 0}),
        (with_delay(ct.tf(1, 1), 2), {"phase": 0, "delay": 0, "stable": False}),
        (
            with_delay(2 * s / (s + 1) ** 2, np.pi),
            {"gain": 1, "delay_frequency": 1, "stable": False},
        ),
        (ct.tf([0.5, -0.5], [1, 0], 0.1), {"phase": 180, "delay": 0.1, "stable": True}),
        (ct.tf(0.5, [1, 0.5], 0.1), {"phase": 0, "phase_frequency": 10 * np.pi, "stable": False}),
        (ct.tf(-1, 1), {"stability": 0, "stable": False}),
        (ct.tf(0, 1), {"gain": np.inf, "stability": 1, "stable": True}),
        ((2 * s + 1) / (s + 3), {"delay": 0, "delay_frequency": np.inf, "stable": True}),
        (with_delay((2 * s + 1) / (s + 3), 1e-9), {"stable": False}),
        (with_delay(ct.tf(0.5, 1), 2), {"gain": 2, "gain_frequency": np.pi / 2, "stability": 0.5}),
        (with_delay(0.8 * s / (s + 1), 1), {"gain": 1.25, "stability_frequency": np.inf}),
        (with_delay(0.9 / (s + 1), 1e7), {"gain": 1 / 0.9, "stability": 0.1, "stable": True}),
        (with_delay(2 / (s + 1), 1e7), {"gain_frequency": 3**0.5, "stable": False}),
        (ct.tf(0.5, [1, -0.5], 0.1), {"gain": 3, "gain_frequency": 10 * np.pi, "stability": 2 / 3}),
        (lambda x: np.exp(-x) / np.sqrt(x), {"gain": (0.75 * np.pi) ** 0.5, "stable": True}),
        (lambda x: 5 * np.exp(-np.sqrt(x)), {"gain": np.exp(np.pi) / 5, "stable": True}),
        (lambda x: 2 * (1 - np.exp(-x)) / x, {"gain": np.inf, "stable": True}),
        (lambda x: 20 / ((x + 20) * np.exp(x) - 20), {"stable": True}),
        (lambda x: 2 * np.exp(-x), {"stable": False}),
    ],
)
def test_limits_and_borders(loop, expected):
    found = pickle.loads(pickle.dumps(metrics.margins(loop)))
    for name, value in expected.items():
        assert getattr(found, name) == pytest.approx(value, rel=1e-6, abs=1e-18, nan_ok=True), name


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("residue", [-1e-2, 1e-2])
def test_a_narrow_resonance_far_above_the_crossover_decides(residue, as_function):
    rational, damping = 0.5 / s + residue / (s**2 + 1e-5 * s + 81), 5e-6
    # To first order, the loop moves the pole at 9j by its residue over the rest of 1 + L.
    shift = -residue / 18j * np.exp(-9j) / (1 + 0.5 * np.exp(-9j) / 9j)
    loop = with_delay(rational, 1)
    found = metrics.margins((lambda x: loop(x, warn_infinite=False)) if as_function else loop)
    assert found.stable == (shift.real < damping)
    least = abs(1 + loop(1j * np.linspace(8.99, 9.01, 50_001))).min()
    assert found.stability == pytest.approx(least, rel=1e-4)


def test_a_crossing_that_only_grazes_the_axis():
    def loop(ratio):  # the phase touches -180° at 1 rad/s for the ratio tan(3π/8)
        return (s / ratio + 1) ** 2 / (s * (ratio * s + 1) ** 2)

    assert metrics.margins(loop(np.tan(3 * np.pi / 8) - 1e-6)).gain == np.inf
    found = metrics.margins(loop(np.tan(3 * np.pi / 8) + 1e-6))
    assert found.gain_frequency == pytest.approx(1, abs=0.01)


def wrapped(lag):
    return np.angle(np.exp(1j * np.asarray(lag)))


@pytest.mark.parametrize("excess", [-1e-8, 0, 1e-13, 1e-8, 1e-4])
@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize(
    ("kind", "unit"), [("model", 1), ("model", 7e-4), ("function", 31), ("discrete", 1)]
)
def test_a_gain_that_touches_one_or_nearly_does(kind, unit, delay, excess):
    k, x = 1 + excess, unit * s
    rational = 2 * k * x / (x + 1) ** 2
    loop = with_delay(
        ct.c2d(rational, 0.5, "tustin") if kind == "discrete" else rational, delay * unit
    )
    found = metrics.margins((lambda p: loop(p)) if kind == "function" else loop)
    if excess < 0:
        assert (found.phase, found.delay, found.stable) == (np.inf, np.inf, True)
        return
    crossovers = k + np.array([-1, 1]) * np.sqrt(k**2 - 1)
    omega = 4 * np.arctan(crossovers / 4) if kind == "discrete" else crossovers
    lags = wrapped(1.5 * np.pi - 2 * np.arctan(crossovers) - delay * omega)
    assert abs(found.phase) == pytest.approx(np.degrees(abs(lags).min()), abs=1e-3)
    assert found.delay == pytest.approx(unit * (lags % (2 * np.pi) / omega).min(), rel=1e-4)
    assert found.stable


def test_a_close_pair_of_crossovers_is_found_wherever_the_samples_fall():
    for ratio in (0.95, 1.05):  # the crossovers are at 1 rad/s, a round number, and at the ratio
        loop = with_delay((1 + ratio) * s / (s + ratio**0.5) ** 2, 3)
        lags = np.degrees(np.angle(-loop(1j * np.array([1, ratio]))))
        assert metrics.margins(loop).phase == pytest.approx(lags[abs(lags).argmin()], abs=1e-6)


@pytest.mark.parametrize("width", [0.01, 0.05])
def test_a_gain_that_touches_one_just_before_it_crosses(width):
    # In w = ω², 1 - |L|² has a double zero at 1 and a simple one at 1 + width.
    numerator = np.polysub(np.poly([-2, -2, -2]), np.poly([1, 1, 1 + width]))
    zeros = -np.sqrt(-np.roots(numerator) + 0j)
    loop = with_delay(ct.zpk(zeros, [-(2**0.5)] * 3, numerator[-3] ** 0.5), 3)
    lags = np.angle(-loop(1j * np.sqrt([1, 1 + width])))
    assert abs(lags[0]) < abs(lags[1])
    assert metrics.margins(loop).phase == pytest.approx(np.degrees(lags[0]), abs=1e-3)


@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize("delay", [0, 0.25, 0.5])
@pytest.mark.parametrize("shortfall", [0, 1e-9, -1e-7])
def test_a_phase_that_touches_the_axis_or_nearly_does(dt, delay, shortfall):
    # Three lags and three leads are placed so that the phase turns back at 1 rad/s, at -180°.
    omega = 2 / dt * np.arctan(dt / 2) if dt else 1.0
    gap = (delay * omega - np.pi / 2 - shortfall) / 3
    total = np.arccos(delay / (1 + dt**2 / 4) / (3 * np.sin(gap)))
    lead, lag = np.tan([(total + gap) / 2, (total - gap) / 2])
    rational = (lead * s + 1) ** 3 / (s * (lag * s + 1) ** 3)
    rational *= 0.9 / abs(rational(1j))
    loop = with_delay(ct.c2d(rational, dt, "tustin") if dt else rational, delay)
    found = metrics.margins(loop)
    if shortfall < 0:
        assert abs(found.gain_frequency - omega) > 0.01 or found.gain == np.inf
    else:
        assert (found.gain, found.gain_frequency) == pytest.approx((1 / 0.9, omega), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
@pytest.mark.parametrize("delay", [0, 0.1])
def test_a_cancellation_between_factors_is_not_stable(delay, unit):
    x = unit * s
    for poles, degree in [(x - 1, 1), (x, 1), (x**2, 2), (x**2 + 2, 2), ((x**2 + 2) ** 2, 4)]:
        plant, controller = with_delay(1 / poles, delay * unit), poles / (x + 3) ** degree
        assert not verdict(plant, controller)
        assert not metrics.margins(plant * controller).stable
    assert verdict(with_delay(1 / (x + 1), delay * unit), (x + 1) / (x + 3))
    assert verdict(with_delay(1 / x, delay * unit), (x + 1e-7) / (x + 3))
    assert metrics.margins(with_delay((x + 1) / (x + 1) / (x + 3), delay * unit)).stable
    assert not metrics.margins(ct.ss(np.diag([-1, 1]), [[1], [0]], [[1, 1]], 0)).stable


@pytest.mark.parametrize("seed", range(10))
def test_mimo_loops_against_the_closed_loops_poles(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4)) - rng.uniform(1, 3) * np.eye(4)
    plant = ct.ss(A, rng.normal(size=(4, 3)), rng.normal(size=(2, 4)), 0)
    gain = np.linalg.pinv(plant.dcgain()) * 10 ** rng.uniform(-1, 0.4)
    controller = ct.ss(np.zeros((2, 2)), np.eye(2), gain, 0.3 * gain)
    by_output = rng.uniform(0.1, 2, 2)
    for delays in ([0, 0], by_output[[0, 0]], by_output):
        lags = ct.append(*(ct.ss(ct.tf(*ct.pade(delay / 4, 4))) ** 4 for delay in delays))
        expected = ct.feedback(lags * plant * controller, np.eye(2)).poles().real.max() < 0
        delayed = dataclasses.replace(take_in(plant), delay=np.outer(delays, np.ones(3)))
        assert is_stable_loop([delayed, take_in(controller)]) == expected


@pytest.mark.parametrize("delay", [0.0, 0.3])
def test_integral_action_on_a_singular_gain_is_not_stable(delay):
    plant = take_in(ct.ss(-np.diag([1, 2]), np.eye(2), [[1, 2], [1, 2]], 0))
    controller = take_in(ct.ss(np.zeros((2, 2)), np.eye(2), 0.1 * np.eye(2), 0))
    assert not is_stable_loop([dataclasses.replace(plant, delay=delay), controller])


@pytest.mark.parametrize("gain", [0.05, 0.5, 1.5])
def test_unequal_delays_duplicate_a_shared_unstable_pole(gain):
    plant = take_in(ct.ss(0.1, [[1, 1]], [[1], [1]], 0))
    delayed = dataclasses.replace(plant, delay=np.array([[0, 1], [1, 0]]))
    # The loop splits into (1 ± exp(-s))/(s - 0.1), each with the pole, and both must be stable.
    lag = ct.tf(*ct.pade(1, 10))
    poles = [ct.feedback(gain * (1 + sign * lag) / (s - 0.1)).poles() for sign in (1, -1)]
    expected = np.concatenate(poles).real.max() < 0
    assert is_stable_loop([delayed, take_in(ct.ss([], [], [], gain * np.eye(2)))]) == expected


@pytest.mark.parametrize("dt", [0, 1.0])
@pytest.mark.parametrize("gain", [-1, 1, 5])
def test_noisy_shuffled_data_as_a_factor(gain, dt):
    plant, controller = with_delay(2 / ((10 * s + 1) * (3 * s + 1)), 4), gain * (0.4 + 0.04 / s)
    if dt:
        plant, controller = ct.c2d(plant, dt), ct.c2d(controller, dt)
    rng = np.random.default_rng(0)
    omega = rng.permutation(np.geomspace(0.005, np.pi, 150))
    values = plant(np.exp(1j * omega) if dt else 1j * omega) * rng.normal(1, 0.005, 150)
    found = loop_margins([take_in(ct.frd(values, omega, dt)), take_in(controller)])
    expected = metrics.margins(plant * controller)
    assert found.stable == expected.stable == (gain == 1)
    assert_allclose(numbers(found)[:4], numbers(expected)[:4], rtol=0.04)


def test_a_crossover_below_the_data_is_not_guessed():
    found = metrics.margins(ct.frd(with_delay(1e-4 / s, 1), OMEGA))
    assert (found.stable, math.isnan(found.phase)) == (True, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.margins(ct.append(1 / s, 1 / s)), "SISO"),
        (lambda: metrics.margins("loop"), "linear system"),
        (lambda: metrics.margins(lambda x: x + 1), "roll-off"),
        (lambda: metrics.margins(lambda x: 2 / (x - 1)), "unstable poles"),
        (lambda: metrics.margins(lambda x: (x + 1) / (x**2 + 2)), "undamped pole at 1.414"),
        (lambda: metrics.margins(ct.frd(100 / s, OMEGA)), "still 3.33"),
        (lambda: metrics.margins(ct.frd(with_delay(1 / s, 1500), OMEGA)), "lower frequencies"),
        (lambda: metrics.margins(ct.frd(with_delay(20 / s, 10), OMEGA)), "phase jumps"),
        (lambda: metrics.margins(ct.frd([1, 0.5], [1, 2])), "three or more"),
        (lambda: verdict(1 / s, ct.tf(1, [1, 0], 1)), "time bases"),
        (lambda: is_stable_loop([take_in(ct.append(1 / s, 1 / s)[0, :])]), "1×2 does not close"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ReductionError, match=message):
        call()

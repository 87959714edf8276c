"""The manual's table of what python-control's functions make of a delayed model."""

import inspect
import re
import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s
from scipy import optimize, special

from ctrlreduce import metrics, with_delay

PAGE = (Path(__file__).parents[2] / "docs" / "delayed-models.md").read_text("utf-8")
TABLE = PAGE.split("## What python-control's functions see")[1].split("\n## ")[0]
ROWS = [line.split(" | ") for line in TABLE.splitlines() if line.startswith("| `")]
SEES = {name: row[1] for row in ROWS for name in re.findall(r"`(\w+)`", row[0])}
NEED_CVXOPT = {"ispassive", "get_input_ff_index", "get_output_fb_index", "solve_passivity_LMI"}
UNITS = [1e-6, 1e-3, 1, 300, 1e4]

# All is in units of the lag, for the loop 1.5 exp(-s)/(s + 1).
GAIN, OMEGA, TIMES = 1.5, np.array([0.1, 0.5, 1, 2, 40]), np.linspace(0, 8, 33)
EXACT = GAIN * np.exp(-1j * OMEGA) / (1j * OMEGA + 1)
STEP = -GAIN * np.expm1(-np.maximum(TIMES - 1, 0))
PHASE_CROSSOVER = optimize.brentq(lambda w: w + np.arctan(w) - np.pi, 1, 3)
GAIN_MARGIN, CROSSOVER = np.hypot(1, PHASE_CROSSOVER) / GAIN, np.sqrt(GAIN**2 - 1)
PHASE_MARGIN = 180 - np.degrees(CROSSOVER + np.arctan(CROSSOVER))
DENSE = np.linspace(0.5, 4, 351)
DIFFERENCE = 1 + GAIN * np.exp(-1j * DENSE) / (1j * DENSE + 1)
CLOSED_POLE = special.lambertw(-GAIN * np.e) - 1


def low(system, unit):
    """Return the response at the frequencies that the approximant follows."""
    return np.squeeze(system(1j * OMEGA[:-1] / unit))


def nearest(roots, target):
    return roots.flat[abs(roots - target).argmin()]


def line(plot, row=0, column=0):
    lines = plot.lines[row, column] if plot.lines.ndim == 2 else plot.lines[row]
    return lines[0].get_ydata()


def limit_cycle(H, unit):
    saturation, amplitudes = ct.saturation_nonlinearity(1), np.linspace(1, 4, 8)
    return 2 * H, saturation, amplitudes, np.linspace(1, 3, 30) / unit


def gang_of_four(H, unit):
    return H, ct.tf(1, 1), OMEGA[:-1] / unit


def pid_design(H, unit):
    closed = ct.rootlocus_pid_designer(H, Kp0=1, deltaK=0, plot=False)
    return low(closed[0, 0], unit)


def sisotool_gains(H, unit):
    ct.sisotool(H, omega=OMEGA / unit, tvect=TIMES * unit, kvect=np.array([1.0, 1.1]))
    omega, gains = plt.gcf().axes[0].lines[0].get_data()
    return gains * np.hypot(1, omega * unit)


def mixsyn_gain(H, unit):
    """Return the cost that mixsyn claims over that of its controller with the true delay."""
    weight = 1 / (2 * unit * s + 1)
    controller, _, (cost, _) = ct.mixsyn(H, weight, ct.tf(1, 1))
    x = 1j * np.geomspace(0.01, 10, 100) / unit
    return cost / np.max(
        np.hypot(abs(weight(x)), abs(controller(x))) / abs(1 + H(x) * controller(x))
    )


LOW, CLOSED = EXACT[:-1], (EXACT / (1 + EXACT))[:-1]
# What each function gives for the model H in the unit u, the exact value, and the tolerance.
CHECKS = {
    "evalfr": (lambda H, u: ct.evalfr(H, 1j * OMEGA / u), EXACT, 1e-12),
    "frequency_response": (lambda H, u: ct.frequency_response(H, OMEGA / u).complex, EXACT, 1e-12),
    "frd": (lambda H, u: ct.frd(H, OMEGA / u).frdata[0, 0], EXACT, 1e-12),
    "singular_values_response": (
        lambda H, u: ct.singular_values_response(H, OMEGA / u).frdata[0, 0],
        abs(EXACT),
        1e-12,
    ),
    "singular_values_plot": (
        lambda H, u: line(ct.singular_values_plot(H, OMEGA / u)),
        abs(EXACT),
        1e-12,
    ),
    "dcgain": (lambda H, u: ct.dcgain(H), GAIN, 1e-12),
    "bandwidth": (lambda H, u: ct.bandwidth(H) * u, np.sqrt(10**0.3 - 1), 1e-7),
    "describing_function_response": (
        lambda H, u: ct.describing_function_response(*limit_cycle(H, u)).intersections[0][1] * u,
        PHASE_CROSSOVER,
        0.01,
    ),
    "describing_function_plot": (
        lambda H, u: line(ct.describing_function_plot(*limit_cycle(H, u)))[0],
        2 * EXACT[2].imag,
        1e-9,
    ),
    "bode_plot": (
        lambda H, u: np.exp(1j * line(ct.bode_plot(H, OMEGA / u, deg=False), 1)),
        EXACT / abs(EXACT),
        1e-12,
    ),
    "nichols_plot": (
        lambda H, u: line(ct.nichols_plot(H, OMEGA / u, grid=False)),
        20 * np.log10(abs(EXACT)),
        1e-12,
    ),
    "nyquist_response": (
        lambda H, u: [ct.nyquist_response(k * H).count for k in (1, 2)],
        [0, 2],
        0,
    ),
    "nyquist_plot": (
        lambda H, u: line(ct.nyquist_plot(H, OMEGA / u, indent_direction="none")),
        EXACT.imag,
        1e-12,
    ),
    "series": (lambda H, u: ct.series(H, 2, H)(1j * OMEGA / u), 2 * EXACT**2, 1e-12),
    "negate": (lambda H, u: ct.negate(H)(1j * OMEGA / u), -EXACT, 1e-12),
    "c2d": (lambda H, u: ct.step_response(ct.c2d(H, u / 4), 9 * u).outputs[:33], STEP, 1e-9),
    "norm": (lambda H, u: ct.norm(H, 2) * np.sqrt(u), GAIN / np.sqrt(2), 1e-6),
    "linfnorm": (lambda H, u: ct.linfnorm(H)[0], GAIN, 1e-6),
    "step_response": (lambda H, u: ct.step_response(H, TIMES * u).outputs, STEP, 0.07),
    "impulse_response": (
        lambda H, u: ct.impulse_response(H, TIMES * u).outputs[6:] * u,
        GAIN - STEP[6:],
        0.07,
    ),
    "forced_response": (lambda H, u: ct.forced_response(H, TIMES * u, 1).outputs, STEP, 0.07),
    "initial_response": (lambda H, u: ct.initial_response(H, TIMES * u).outputs, 0, 0),
    "step_info": (lambda H, u: ct.step_info(H)["SettlingTime"] / u, 1 + np.log(50), 0.07),
    "margin": (lambda H, u: ct.margin(H)[:2], [GAIN_MARGIN, PHASE_MARGIN], 1e-4),
    "stability_margins": (lambda H, u: ct.stability_margins(H)[2], abs(DIFFERENCE).min(), 1e-4),
    "phase_crossover_frequencies": (
        lambda H, u: ct.phase_crossover_frequencies(H)[1].min(),
        -1 / GAIN_MARGIN,
        1e-4,
    ),
    "disk_margins": (
        lambda H, u: ct.disk_margins(H, DENSE / u)[0],
        1 / abs(1 / DIFFERENCE - 0.5).max(),
        1e-4,
    ),
    "gangof4_response": (
        lambda H, u: ct.gangof4_response(*gang_of_four(H, u)).frdata[0, 0],
        CLOSED,
        1e-3,
    ),
    "gangof4_plot": (lambda H, u: line(ct.gangof4_plot(*gang_of_four(H, u))), abs(CLOSED), 1e-3),
    "feedback": (lambda H, u: low(ct.feedback(H), u), CLOSED, 1e-3),
    "parallel": (lambda H, u: low(ct.parallel(H, 1), u), LOW + 1, 1e-4),
    "append": (lambda H, u: low(ct.append(H, H), u)[1, 1], LOW, 1e-4),
    "connect": (lambda H, u: low(ct.connect(H, [[1, -1]], [1], [1]), u), CLOSED, 1e-3),
    "interconnect": (
        lambda H, u: low(ct.interconnect([H], False, inplist=[(0, 0)], outlist=[(0, 0)]), u),
        LOW,
        1e-4,
    ),
    "combine_tf": (lambda H, u: low(ct.combine_tf([[1, H]]), u)[1], LOW, 1e-4),
    "split_tf": (lambda H, u: low(ct.split_tf(H)[0, 0], u), LOW, 1e-4),
    "augw": (lambda H, u: low(ct.augw(H, ct.tf(1, 1)), u)[1, 1], -LOW, 1e-4),
    "mixsyn": (mixsyn_gain, 1, 0.03),
    "ssdata": (lambda H, u: low(ct.ss(*ct.ssdata(H)), u), LOW, 1e-4),
    "tfdata": (lambda H, u: low(ct.tf(*ct.tfdata(H)), u), LOW, 1e-4),
    "minreal": (lambda H, u: low(ct.minreal(H, verbose=False), u), LOW, 1e-4),
    "modal_form": (lambda H, u: low(ct.modal_form(H)[0], u), LOW, 1e-4),
    "poles": (lambda H, u: ct.poles(H).real.max() * u, -1, 1e-9),
    # An all-pass function's delay at DC is twice the sum of its zeros' inverses.
    "zeros": (lambda H, u: np.sum(2 / ct.zeros(H)) / u, 1, 1e-9),
    "damp": (lambda H, u: ct.damp(H, doprint=False)[0].min() * u, 1, 1e-9),
    "pole_zero_map": (lambda H, u: ct.pole_zero_map(H).poles.real.max() * u, -1, 1e-9),
    "pole_zero_plot": (
        lambda H, u: ct.pole_zero_plot(H).lines[0, 0][0].get_xdata().max() * u,
        -1,
        1e-9,
    ),
    "root_locus_map": (
        lambda H, u: nearest(ct.root_locus_map(H, [0, 1]).loci[1] * u, CLOSED_POLE),
        CLOSED_POLE,
        1e-4,
    ),
    "root_locus_plot": (
        lambda H, u: nearest(
            np.array([x.get_ydata()[1] for x in ct.root_locus_plot(H, [0, 1]).lines[0, 2]]) * u,
            CLOSED_POLE.imag,
        ),
        CLOSED_POLE.imag,
        1e-4,
    ),
    "sisotool": (sisotool_gains, GAIN, 1e-9),
    "rootlocus_pid_designer": (pid_design, CLOSED, 1e-3),
    "timebase": (lambda H, u: ct.timebase(H), 0, 0),
    "isdtime": (lambda H, u: ct.isdtime(H), False, 0),
    "iosys_repr": (lambda H, u: f"delay={H.delay}" in ct.iosys_repr(H, "eval"), True, 0),
}
for _name in ("ss", "tf", "tf2ss"):
    CHECKS[_name] = (lambda H, u, name=_name: low(getattr(ct, name)(H), u), LOW, 1e-4)
for _name in ("issiso", "isctime", "issys"):
    CHECKS[_name] = (lambda H, u, name=_name: getattr(ct, name)(H), True, 0)


def test_the_table_lists_every_function_that_takes_a_system():
    first_parameters = {"sys", "sys1", "sysc", "sysdata", "syslist", "xsys", "data", "plant"}
    first_parameters |= {"g", "H", "L", "P"}
    listed = {getattr(ct, name) for name in SEES}
    taking_systems = {
        name: function
        for name, function in inspect.getmembers(ct, inspect.isfunction)
        if next(iter(inspect.signature(function).parameters), "") in first_parameters
    }
    missing = {name for name, function in taking_systems.items() if function not in listed}
    assert missing <= {"freqresp", "time_response_plot"}  # a deprecated alias, and one for data
    assert set(CHECKS) == {name for name in SEES if SEES[name] != "nothing"} - NEED_CVXOPT


# What python-control itself warns of in these calls.
OWN_WARNINGS = {
    "augw": [r"connect\(\) is deprecated"],
    "connect": [r"connect\(\) is deprecated"],
    "describing_function_plot": ["not able to refine result"],
    "describing_function_response": ["not able to refine result"],
    "issys": [r"issys\(\) is deprecated"],
    "mixsyn": [r"connect\(\) is deprecated"],
    "sisotool": ["'kvect' keyword is deprecated", "`omega` ignored when passed response data"],
    "ss2io": [r"ss2io\(\) is deprecated"],
}


def ignore_own_warnings(name):
    for message in OWN_WARNINGS.get(name, []):
        warnings.filterwarnings("ignore", message)


@pytest.mark.parametrize("name", CHECKS)
def test_each_function_at_every_time_scale(name):
    compute, expected, tolerance = CHECKS[name]
    draws = name.endswith("_plot") or name == "sisotool"
    # SLICOT's synthesis may never return on a badly scaled plant.
    for unit in UNITS[1:] if name == "mixsyn" else UNITS[-1:] if draws else UNITS:
        with warnings.catch_warnings():
            ignore_own_warnings(name)
            found = compute(with_delay(GAIN / (unit * s + 1), unit), unit)
        plt.close("all")
        assert_allclose(found, expected, rtol=0, atol=GAIN * tolerance, err_msg=f"unit {unit}")


@pytest.mark.parametrize("name", [name for name in SEES if SEES[name] == "nothing"])
def test_the_rest_refuse_a_delayed_model_as_they_do_a_plain_one(name):
    function, errors = getattr(ct, name), []
    parameters = inspect.signature(function).parameters.values()
    needed = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    others = [1, 1] if needed[0].kind is needed[0].VAR_POSITIONAL else [1] * (len(needed) - 1)
    for system in (1 / (s + 1), with_delay(1 / (s + 1), 1)):
        with warnings.catch_warnings():
            ignore_own_warnings(name)
            with pytest.raises(Exception) as caught:  # noqa: PT011
                function(system, *others)
        assert not issubclass(caught.type, Warning)
        errors.append(caught.type)
    assert errors[0] is errors[1]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("ratio", [0.01, 0.3, 1, 5, 20])
def test_the_default_order_keeps_margins_and_step_info_working(ratio, unit):
    plant = with_delay(1 / (unit * s + 1), ratio * unit)
    loop = plant * (1.1 * unit * s + 1) / (2.2 * ratio * unit * s)
    exact = metrics.margins(loop)
    assert_allclose(
        ct.stability_margins(loop)[:3], [exact.gain, exact.phase, exact.stability], 1e-3
    )
    assert ct.step_response(plant).outputs[-1] > 0.9
    assert ct.step_info(plant)["SteadyStateValue"] == pytest.approx(1)


def test_the_exact_alternatives_hold_where_the_approximant_fails():
    omega = np.linspace(0.01, 40, 4000)
    plant = with_delay(0.3 / (s + 1) + 16 / (s**2 + 0.6 * s + 900), 1.1)
    exact = plant.rational(1j * omega) * np.exp(-1.1j * omega)
    gang = ct.gangof4_response(ct.frd(plant, omega), ct.frd(ct.tf(1, 1), omega), omega)
    assert_allclose(gang.frdata[1, 1], 1 / (1 + exact))
    assert_allclose(ct.feedback(ct.frd(plant, omega)).frdata[0, 0], exact / (1 + exact))
    assert metrics.margins(plant).stability == pytest.approx(abs(1 + exact).min(), rel=1e-2)
    assert abs(ct.feedback(plant)(1j * omega) - exact / (1 + exact)).max() > 1


@pytest.mark.parametrize(
    ("lags", "order", "error"),
    [(0.3, 6, 0.008), (1, 8, 0.021), (2, 8, 0.042), (5, 4, 0.21), (20, 4, 0.48)],
)
def test_the_stated_ripple(lags, order, error):
    model, times = with_delay(1 / (s + 1), lags), np.linspace(0, lags + 5, 2000)
    found = abs(
        ct.step_response(model, times).outputs + np.expm1(np.minimum(lags - times, 0))
    ).max()
    assert (model.pade_order, found) == (order, pytest.approx(error, rel=0.03))

"""pyMOR's own models as plants, and the advice for those that are none, run as it is printed."""

import re

import control as ct
import numpy as np
import pytest
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models import basic, iosys
from pymor.models.transfer_function import TransferFunction
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy import sparse

from ctrlreduce import ReductionError, descriptor, metrics, reduce

P = ProjectionParameterFunctional("p")
OMEGA = np.geomspace(0.01, 20, 30)


def scalar(value):
    return NumpyMatrixOperator(np.array([[float(value)]]))


def sparse_scalar(value):
    return NumpyMatrixOperator(sparse.csc_matrix([[float(value)]]))


def models(p, dt, of=scalar):
    """Return each kind of model with its transfer function for p = 0.5."""
    one, timed = of(1), {"sampling_time": dt}
    kinds = {
        "first order": (iosys.LTIModel(of(-1) * p, one, one, **timed), lambda s: 1 / (s + 0.5)),
        "second order": (
            iosys.SecondOrderModel(of(2), one, one * p, one, one, of(3), of(4), **timed),
            lambda s: (1 + 3 * s) / (2 * s**2 + s + 0.5) + 4,
        ),
        "delay": (
            iosys.LinearDelayModel(of(-1) * p, (of(0.1),), (1.0,), one, one, **timed),
            lambda s: 1 / (s + 0.5 - 0.1 * np.exp(-s)),
        ),
        "transfer function": (
            TransferFunction(
                1,
                1,
                lambda s, mu=None: np.array([[1 / (s + (mu["p"][0] if p is P else p))]]),
                parameters={"p": 1} if p is P else {},
                **timed,
            ),
            lambda s: 1 / (s + 0.5),
        ),
    }
    if dt:
        return kinds
    stepper = ImplicitEulerTimeStepper(5)
    return kinds | {
        "port-Hamiltonian": (
            iosys.PHLTIModel(of(0), one * p, one, Q=of(2)),
            lambda s: 2 / (s + 1),
        ),
        "instationary": (
            basic.InstationaryModel(
                1.0, one.source.zeros(), one * p, scalar(1), of(2), stepper, output_functional=one
            ),
            lambda s: 1 / (2 * s + 0.5),
        ),
    }


def advised(model):
    """Return the plant that results from doing what the refusal says."""
    with pytest.raises(ReductionError) as refusal:
        reduce(model, 1)
    names = {"model": model, "values": {"p": 0.5}, "omega": OMEGA}
    names |= {"np": np, "ct": ct, "descriptor": descriptor}
    if fix := re.search(r"as (mu = .*?\))\. ", str(refusal.value)):
        exec(fix[1], names)
    return eval(re.search(r"Pass (.*)\.$", str(refusal.value))[1], names)


def assert_response(plant, response, dt):
    values = response(np.exp(1j * OMEGA * dt) if dt else 1j * OMEGA)
    assert metrics.frequency_error(ct.frd(values, OMEGA, dt=dt), plant, OMEGA) < 1e-20


@pytest.mark.parametrize("of", [scalar, sparse_scalar])
@pytest.mark.parametrize(("kind", "dt"), [(kind, dt) for dt in (0, 0.1) for kind in models(P, dt)])
def test_the_advice_for_a_parametric_model_gives_its_plant(kind, dt, of):
    model, response = models(P, dt, of)[kind]
    assert_response(advised(model), response, dt)


def test_an_advised_function_can_be_reduced():
    model, response = models(P, 0)["delay"]
    reduced = reduce(advised(model), 2, objective="l2", omega=OMEGA, max_evaluations=500)
    np.testing.assert_allclose(reduced(1j * OMEGA), response(1j * OMEGA), atol=0.02)


@pytest.mark.parametrize(("kind", "dt"), [(kind, dt) for dt in (0, 0.1) for kind in models(P, dt)])
def test_a_model_without_parameters_is_a_plant_or_gets_advice(kind, dt):
    model, response = models(0.5, dt)[kind]
    assert_response(model if hasattr(model, "to_matrices") else advised(model), response, dt)


def test_a_model_without_linear_dynamics_is_told_so():
    one = scalar(1)
    for model in (
        basic.StationaryModel(one * P, one),
        iosys.BilinearModel(one * P, (one,), one, one, one),
    ):
        with pytest.raises(ReductionError, match="linear, deterministic dynamics"):
            reduce(model, 1)

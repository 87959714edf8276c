"""Every method on random plants of every kind: the promise holds, or the refusal is a true one.

Set CTRLREDUCE_PLANTS to a few thousand for the long pass.
"""

import copy
import math
import os
import re
import warnings

import control as ct
import numpy as np
import pytest
from random_plants import any_plant
from refusals import reason_to_refuse

from ctrlreduce import DelayedTransferFunction, ReductionError, ReductionWarning, fit, methods

PLANTS = int(os.environ.get("CTRLREDUCE_PLANTS", "60"))
CLASSICS = methods()[methods().index("pade") :]
SEARCHES = methods()[: methods().index("pade")]

# Delayed fits of plants with 100,000 samples to a time constant, by seed. A delayed model is held
# by coefficients in z, which then fix an integrator's gain to six digits and three poles to none.
COARSE_FITS = {
    "rounding the coefficients moves the unstable part, so the error is infinite": [19, 962, 1437],
    "the coefficients cannot hold the model": [
        *(67, 403, 404, 690, 698, 836, 870, 948, 949, 1198, 1217, 1234, 1237)
    ],
    "the fitted delay is beyond the limit on samples": [319, 475, 636, 753, 889, 986],
}


def seeds(*extra, failing=None):
    """Return the seeds of this pass; those in `failing` must fail for the reason that is given."""
    marks = {
        seed: pytest.mark.xfail(reason=reason, raises=(AssertionError, ReductionError), strict=True)
        for reason, listed in (failing or {}).items()
        for seed in listed
    }
    chosen = sorted({*range(PLANTS), *extra})
    return [pytest.param(seed, marks=marks.get(seed, ())) for seed in chosen]


def arrays(system):
    if isinstance(system, ct.StateSpace):
        return [system.A, system.B, system.C, system.D]
    system = system.rational if isinstance(system, DelayedTransferFunction) else system
    return [system.num[0][0], system.den[0][0]]


def poles_and_gain(system):
    """Return both from the stored numbers, without python-control's own conversions."""
    centre = float(system.isdtime(strict=True))
    if isinstance(system, ct.StateSpace):
        A, B, C, D = arrays(system)
        return np.linalg.eigvals(A), lambda: D + C @ np.linalg.solve(centre * np.eye(len(A)) - A, B)
    numerator, denominator = arrays(system)
    if centre:
        return np.roots(denominator), lambda: math.fsum(numerator) / math.fsum(denominator)
    return np.roots(denominator), lambda: numerator[-1] / denominator[-1]


def check(case, order, method, **options):
    plant, before = case.system, copy.deepcopy(arrays(case.system))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReductionWarning)
        result = fit(plant, order, method, **options)
    model = result.model
    for now, then in zip(arrays(plant), before, strict=True):
        np.testing.assert_array_equal(now, then)
    assert all(np.isfinite(values).all() for values in arrays(model))
    assert model.dt == plant.dt
    assert result.value >= 0
    poles, gain = poles_and_gain(model)
    assert len(poles) == order or (len(poles) < order and result.notes)
    is_discrete = plant.isdtime(strict=True)
    for kept in case.unstable:
        nearest = np.argmin(abs(poles - kept))
        assert abs(poles[nearest] - kept) <= 1e-5 * abs(kept)
        poles = np.delete(poles, nearest)
    assert np.all(abs(poles) < 1) if is_discrete else np.all(poles.real < 0)
    if case.dcgain is not None and options.get("match_dc", True):
        is_coarse = is_discrete and isinstance(plant, ct.TransferFunction)
        wanted = poles_and_gain(plant)[1]() if is_coarse else case.dcgain
        np.testing.assert_allclose(gain(), wanted, rtol=1e-6, atol=1e-6 * case.size)
    return result


def plant_and_order(seed):
    case, rng = any_plant(seed), np.random.default_rng(seed)
    return case, int(
        rng.integers(max(1, len(case.unstable)), min(case.order, len(case.unstable) + 5))
    )


@pytest.mark.parametrize("seed", seeds(76, 751, 763, 1127, 1242))  # with huge gains
def test_every_classic_and_a_search_keep_the_promise(seed):
    case, order = plant_and_order(seed)
    assert np.isfinite(check(case, order, SEARCHES[seed % len(SEARCHES)]).value), case.label
    for method in CLASSICS:
        reason = reason_to_refuse(case, order, method)
        try:
            result = check(case, order, method)
        except ReductionError as error:
            if reason is None or not re.search(reason, str(error)):
                raise AssertionError(f"{method} on {case.label}") from error
        else:
            # The half rule keeps the sum of the lags, which fixes the offset of a ramp only.
            is_parabola = method == "half-rule" and "double integrator" in case.label
            assert np.isfinite(result.value) or is_parabola, (method, case.label)


@pytest.mark.parametrize(("method", "most"), [("pade", 1), ("dominant-pole", 5), ("half-rule", 49)])
def test_few_of_the_first_sixty_plants_excuse_a_method(method, most):
    requests = [
        request for request in map(plant_and_order, range(60)) if request[0].system.issiso()
    ]
    assert sum(bool(reason_to_refuse(*request, method)) for request in requests) <= most


@pytest.mark.parametrize("seed", seeds(867, 1437, failing=COARSE_FITS))  # with a coarse DC gain
def test_other_objectives_and_options_keep_the_promise(seed):
    case, rng = any_plant(100_000 + seed), np.random.default_rng(seed)
    kept, is_discrete = len(case.unstable), case.system.isdtime(strict=True)
    order = int(rng.integers(kept + 1, min(case.order, kept + 4)))
    if not case.system.issiso() or seed % 8 == 0:
        for method in ("balanced", "hankel", "irka"):
            assert np.isfinite(check(case, order, method, match_dc=False).value)
        return
    objective = rng.choice(["ise", "ise+ire", "h2", "hinf", "itse", "iae", "itae", "l2", "l1"])
    options = {"objective": str(objective)}
    has_impulse = "feedthrough" in case.label and not is_discrete
    if objective == "ise+ire" and (kept or has_impulse):
        options["objective"] = "ise"
    if not (objective == "h2" and has_impulse):
        if rng.random() < 0.4:
            options["numdeg"] = int(rng.integers(kept, order))
        if rng.random() < 0.4:
            options["delay"] = True
    if objective in ("h2", "hinf", "l2", "l1") and rng.random() < 0.3:
        options["match_dc"] = False
    result = check(case, order, SEARCHES[seed % 5], **options)
    if result.value == np.inf and not any("does not die out" in note for note in result.notes):
        pytest.fail("An infinite error has no warning.")  # no expected failure covers this
    assert np.isfinite(result.value), (options, case.label)

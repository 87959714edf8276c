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

from ctrlreduce import DelayedTransferFunction, ReductionError, ReductionWarning, fit, methods

PLANTS = int(os.environ.get("CTRLREDUCE_PLANTS", "60"))
CLASSICS = methods()[methods().index("pade") :]
SEARCHES = methods()[: methods().index("pade")]
TRUE_REASONS = {
    "two-point": "needs a recorded step",
    "half-rule": "half rule does not apply",
    "dominant-pole": "would split a complex pair",
    "pade": "singular",
    "coprime": "Riccati equation",
    "routh-hurwitz": "zero pivot",
}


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


def check(case, order, method, rtol=1e-6, **options):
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
    for kept in case.kept:
        nearest = np.argmin(abs(poles - kept))
        assert abs(poles[nearest] - kept) <= 1e-5 * abs(kept)
        poles = np.delete(poles, nearest)
    assert np.all(abs(poles) < 1) if is_discrete else np.all(poles.real < 0)
    if case.dcgain is not None and options.get("match_dc", True):
        is_coarse = is_discrete and isinstance(plant, ct.TransferFunction)
        wanted = poles_and_gain(plant)[1]() if is_coarse else case.dcgain
        np.testing.assert_allclose(gain(), wanted, rtol=rtol, atol=1e-6 * case.size)
    return result


@pytest.mark.parametrize("seed", sorted({*range(PLANTS), 76, 751, 1242}))  # with huge gains
def test_every_classic_and_a_search_keep_the_promise(seed):
    case, rng = any_plant(seed), np.random.default_rng(seed)
    order = int(rng.integers(max(1, len(case.kept)), min(case.order, len(case.kept) + 5)))
    for method in [SEARCHES[seed % len(SEARCHES)], *CLASSICS]:
        reason = TRUE_REASONS.get(method)
        if not case.system.issiso() and method in CLASSICS[:8]:
            reason = "MIMO"
        elif method in ("dominant-pole", "routh-pade") and "stiff" in case.label:
            # Matching slow moments through fast poles can take terms that swamp the gain.
            reason = "DC gain|would split a complex pair"
        try:
            result = check(case, order, method)
        except ReductionError as error:
            if reason is None or not re.search(reason, str(error)):
                raise AssertionError(f"{method} on {case.label}") from error
        else:
            # These two keep an integrator's velocity gain, and not the offset of its ramp.
            is_offset = method in ("half-rule", "coprime")
            assert np.isfinite(result.value) or is_offset, (method, case.label)


@pytest.mark.parametrize("seed", sorted({*range(PLANTS), 1437}))  # with an infinite error
def test_other_objectives_and_options_keep_the_promise(seed):
    case, rng = any_plant(100_000 + seed), np.random.default_rng(seed)
    kept, is_discrete = len(case.kept), case.system.isdtime(strict=True)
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
    # A delayed model has coefficients, which hold a fast sampled plant to a few digits or none.
    is_coarse = "delay" in options and "fast sampled" in case.label
    try:
        result = check(case, order, SEARCHES[seed % 5], 1e-4 if is_coarse else 1e-6, **options)
    except ReductionError as error:
        if not (is_coarse and re.search("may be too coarse|the limit is", str(error))):
            raise
    else:
        is_owned_up = any("does not die out" in note for note in result.notes)
        assert np.isfinite(result.value) or is_owned_up, (options, case.label)

"""On random plants of every kind, no model from any method beats a bound.

Set CTRLREDUCE_PLANTS to a few thousand for the long pass.
"""

import os
import re
from dataclasses import replace

import numpy as np
import pytest
from random_plants import any_plant
from refusals import reason_to_refuse

from ctrlreduce import ReductionError, certify, fit, methods, metrics, reduce

PLANTS = int(os.environ.get("CTRLREDUCE_PLANTS", "18"))
SEARCHES = methods()[: methods().index("pade")]
CLASSICS = [
    name for name in methods()[len(SEARCHES) :] if name != "half-rule"
]  # it moves the delay
MEASURES = {"ise": metrics.ise, "h2": metrics.h2_error, "hinf": metrics.hinf_error}

pytestmark = pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")


def rivals(case, order, names, **options):
    """Return the model of each classic that has one for this plant."""
    models = []
    for method in names:
        reason = reason_to_refuse(case, order, method, options.get("numdeg"))
        try:
            models.append(reduce(case.system, order, method, **options))
        except ReductionError as error:
            if reason is None or not re.search(reason, str(error)):
                raise AssertionError(f"{method} on {case.label}") from error
    assert len(models) >= min(len(names), 4)
    return models


@pytest.mark.parametrize("seed", range(PLANTS))
def test_no_method_beats_the_bound_at_any_order(seed):
    case, rng = any_plant(300_000 + seed), np.random.default_rng(seed)
    system, objective = case.system, list(MEASURES)[seed % 3]
    order = int(rng.integers(max(1, len(case.unstable)), case.order))
    models = [
        *rivals(case, order, CLASSICS),
        *rivals(case, order, ["balanced", "hankel", "irka"], match_dc=False),
    ]
    if order <= len(case.unstable) + 4 and objective != "hinf":  # there "hankel" is the rival
        free = {"objective": objective, "numdeg": order, "match_dc": objective == "ise"}
        models.append(reduce(system, order, SEARCHES[seed % len(SEARCHES)], **free))
    least = min(MEASURES[objective](system, model) for model in models)
    assert 0 <= metrics.lower_bound(system, order, objective) <= least, case.label


@pytest.mark.parametrize("seed", range(PLANTS))
def test_no_method_beats_a_certificate(seed):
    case, rng = any_plant(400_000 + seed), np.random.default_rng(seed)
    system = case.system if case.system.issiso() else case.system[0, 0]
    order = len(case.unstable) + int(rng.choice([1, 2, 3], p=[0.3, 0.55, 0.15]))
    objective = ["ise", "h2"][seed % 2]
    options = {"objective": objective, "match_dc": objective == "ise" or bool(rng.random() < 0.5)}
    if rng.random() < 0.4:
        options["numdeg"] = order
    certificate = certify(system, order, max_evaluations=50_000, **options)
    assert certificate.value == pytest.approx(
        MEASURES[objective](system, certificate.model), rel=1e-9
    )
    options["numdeg"] = certificate.numdeg
    rival = fit(system, order, SEARCHES[seed % len(SEARCHES)], seed=seed, **options)
    classics = rivals(replace(case, system=system), order, CLASSICS, numdeg=certificate.numdeg)
    least = min([rival.value, *(MEASURES[objective](system, model) for model in classics)])
    assert certificate.lower_bound <= least, case.label
    # Only an error so small that it is close to rounding is an excuse.
    assert certificate.proved or rival.relative_error < 1e-5, (certificate, case.label)

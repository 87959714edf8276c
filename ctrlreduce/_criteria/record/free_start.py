"""Whether a record speaks against rest, by models that owe nothing to that assumption.

A fit from rest bends its poles to imitate an initial state, and a free response with those poles
may then explain little. So rivals of the same order take their poles from the subspaces and the
scan, which allow for any state, and their numerators from one linear fit each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ..._linear.driven import driven_response, free_responses
from ..._linear.polynomials import cascade
from ..._linear.realization import Realization
from ..._sources.records.scan import Scan
from ..._sources.records.subspace import Subspaces
from ..._sources.records.trace import Trace
from ..._typing import Array
from ...metrics._initial_state import Path, remainder

_UNBENT = 0.05  # a model with a lower relative error has poles that can judge for themselves
_FAR_BETTER = 0.25  # of the squared error; a rival gains less by making up for too low an order
_GUESSES = 3  # of the scan, each at another delay; its best is not always the true one
_STEPS = 8  # of a rival's polish; it only has to come near its optimum
_REACH = 1e3  # how far that may move a coefficient, and the longest lag in record lengths
_MOST_SAMPLES = 4096  # a longer record is thinned, since a state that matters shows in fewer


def has_better_free_start(
    trace: Trace, paths: Sequence[Path], dt: float, delays: tuple[float, float]
) -> bool:
    """Tell whether a rival from a free state fits far better than these paths do from rest."""
    kept = slice(None, None, 1 + len(trace.times) // _MOST_SAMPLES)
    trace = replace(trace, times=trace.times[kept], values=trace.values[kept])
    is_moved = np.ptp(trace.values) and any(trace.horizon(h) > 0 for h in trace.inputs.values())
    if trace.lead_in.is_flat or not is_moved:
        return False
    score = remainder(trace, paths, dt).score
    if not _UNBENT**2 * len(trace.times) * trace.values.var() < score < np.inf:
        return False
    trace = replace(trace, at_rest=None)
    with np.errstate(all="ignore"):
        rivals = (remainder(trace, own, 0.0) for own in _rivals(trace, paths, delays))
        return any(not own.trace.at_rest and own.score < _FAR_BETTER * score for own in rivals)


def _rivals(
    trace: Trace, paths: Sequence[Path], delays: tuple[float, float]
) -> Iterator[list[Path]]:
    integrators, lags = paths[0].integrators, [path.delay for path in paths]
    if not (order := max(path.model.order for path in paths) - integrators):
        return
    if len(paths) == 1:
        longest = max(delays[0], min(delays[1], trace.horizon(trace.held)))
        scan = Scan(replace(trace, at_rest=False), (delays[0], longest), integrators > 0)
        guesses = scan.pairs if order > 1 else scan.lags
        for guess in guesses[:_GUESSES]:
            yield _polished(trace, guess.poles, integrators, [guess.delay])
        lags = [guesses[0].delay]
    for poles in Subspaces([trace], order, min(lags), integrators > 0).poles(order, 0.0):
        stable = -np.maximum(abs(poles.real), 1 / (_REACH * trace.times[-1])) + 1j * poles.imag
        yield _fitted(trace, stable, integrators, lags)[0]


def _polished(trace: Trace, poles: Array, integrators: int, delays: Sequence[float]) -> list[Path]:
    """The scan's bank is coarse. One or two poles are stable if their coefficients are positive."""
    coefficients, reach = np.poly(poles).real, np.log(_REACH)

    def fitted(logs: Array) -> tuple[list[Path], Array]:
        moved = np.roots(coefficients * np.exp(np.append(0.0, logs.clip(-reach, reach))))
        return _fitted(trace, moved + 0j, integrators, delays)

    start, size = np.zeros(len(poles)), trace.values.std()
    return fitted(least_squares(lambda x: fitted(x)[1] / size, start, max_nfev=_STEPS).x)[0]


def _fitted(
    trace: Trace, poles: Array, integrators: int, delays: Sequence[float]
) -> tuple[list[Path], Array]:
    """Return the paths with these poles that fit best beside a free response, and the errors."""
    chain = cascade(np.ones(1), np.append(poles, np.zeros(integrators)))
    states = Realization(chain.A, chain.B, np.eye(chain.order), 0 * chain.B)
    counted = trace.assuming(False, max(delays))
    ages = counted.times - counted.times[0]
    forced = [
        driven_response(states, held, counted.times, delay, 0.0)
        for held, delay in zip(trace.inputs.values(), delays, strict=True)
    ]
    trends = ages ** np.arange(1 + integrators)[:, None]
    rows = np.nan_to_num(np.vstack([*forced, free_responses(poles, ages, 0.0), trends]))
    sizes = abs(rows).max(axis=1) + 1e-300
    weights = np.linalg.lstsq(rows.T / sizes, counted.values)[0] / sizes
    outputs = weights[: len(delays) * chain.order].reshape(len(delays), 1, -1)
    paths = [
        Path(Realization(chain.A, chain.B, C, np.zeros((1, 1))), delay, integrators)
        for C, delay in zip(outputs, delays, strict=True)
    ]
    return paths, counted.values - weights @ rows

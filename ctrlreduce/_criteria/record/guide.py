"""A record's error as a sum over frequencies, on which a constraint can mend a model.

About the least-squares model, a change ΔR raises the sum of squares by that of its own response to
the input. This is nearly ∫ |ΔR(jω)|² W(ω) dω, with the input's spectrum W. A periodogram would
miss what the sampling, the record's end and the fitted resting level hide. So W is measured as

    W(ω_k) = (sum of squares of the response of H_k, about its mean) / ∫ |H_k|² dω

for band-passes H_k(s) = 2ζω_k s / (s² + 2ζω_k s + ω_k²), whose integral is πζω_k. Above the last
band it falls like 1/ω², as that of a held signal does. Different inputs count as unrelated.
"""

from collections.abc import Sequence

import numpy as np

from ..._linear.driven import driven_response, in_delta_form
from ..._linear.grids import log_grid
from ..._linear.quadrature import trapezoid_weights
from ..._linear.realization import Realization
from ..._linear.tustin import unwarp
from ..._sources.model import Model
from ..._sources.records.record import Record
from ..._sources.records.trace import Trace
from ..._sources.samples import Guide, Samples, resolving
from ..._typing import Array

_DAMPING, _PER_DECADE = 0.3, 5  # narrower bands resolve more, but ring beyond the record's end
_FLOOR = 1e-10  # of the spectrum's peak, so that no part of a model is left undetermined


class InputSpectra:
    """W of each input, summed over the traces and averaged over the outputs."""

    def __init__(self, record: Record) -> None:
        self._record, traces = record, record.traces
        longest, step = max(own.times[-1] for own in traces), min(own.step for own in traces)
        self._centres = log_grid(0.5 / longest, 2 / step, _PER_DECADE)
        energies = np.array([self._energies(traces, centre) for centre in self._centres]).T
        spectra = energies / (np.pi * _DAMPING * self._centres * len(record.interface.outputs))
        self._logs = np.log(spectra + _FLOOR * spectra.max(axis=1, keepdims=True))

    def guide_near(self, model: Model) -> Guide:
        """Return the guide that keeps the model's own response to the record's inputs."""
        record, centres = self._record, self._centres
        omega = resolving(np.append(model.compact.poles, -centres[[0, -1]]))
        lag = ((model.delay or 0.0) - record.delay) * unwarp(omega, record.interface.half_step)
        values = (model.stable + model.unstable).response(1j * omega)
        values *= np.exp(-1j * lag)[:, None, None]
        logs = [np.interp(np.log(omega), np.log(centres), own) for own in self._logs]
        sizes = np.exp(np.transpose(logs) / 2)
        weights = np.sqrt(trapezoid_weights(omega)) * np.minimum(centres[-1] / omega, 1)
        outputs, inputs = map(np.eye, record.interface.shape)
        sides = np.tile(outputs, (len(omega), 1, 1)), sizes[:, None] * inputs
        return Guide(Samples(omega, values, weights, *sides), is_exact=True)

    def _energies(self, traces: Sequence[Trace], centre: float) -> Array:
        dt, energies = self._record.dt, np.zeros(len(self._record.interface.inputs))
        A, C = centre * np.array([[-2 * _DAMPING, -1], [1, 0]]), np.array([[2 * _DAMPING, 0]])
        band = in_delta_form(Realization(A, centre * np.eye(2, 1), C, np.zeros((1, 1))), dt)
        for trace in traces:
            for index, held in trace.inputs.items():
                response = driven_response(band, held, trace.times, 0.0, dt)[0]
                energies[index] += len(response) * response.var()
        return energies

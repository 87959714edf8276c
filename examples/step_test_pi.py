"""From a noisy step test to a dead-time model to a PI controller, checked on the true process."""

import control as ct
import numpy as np

from ctrlreduce import fit, metrics, recording, with_delay

s = ct.tf("s")
process = with_delay(0.8 / ((120 * s + 1) * (15 * s + 1)), 8)
rng = np.random.default_rng(0)


def step_test(before: float, after: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the time, temperature and heater power that a logger would hold."""
    t = np.arange(0.0, 800.0, 2.0)
    moved = t >= 60
    temperature = np.full(len(t), 21 + 0.8 * before) + rng.normal(0, 0.2, len(t))
    temperature[moved] += (after - before) * process.step_response(t[moved] - 60).outputs
    return t, temperature, np.where(moved, after, before)


result = fit(recording(*step_test(30, 50), name="step up"), order=1, delay=True, name="model")
print(result)
result.plot().figure.savefig("step_test_pi.png", dpi=150)
print("\nSaved step_test_pi.png")
check = metrics.rms_error(recording(*step_test(50, 35)), result.model)
print(f"RMS error on a second test, a step down: {check:.3g}")

# Skogestad's SIMC rule, with the closed loop's time constant set to the dead time.
parameters = result.model.process_parameters()
gain, (lag,), dead_time = parameters.gain, parameters.time_constants, parameters.dead_time
proportional, integral_time = lag / (2 * gain * dead_time), min(lag, 8 * dead_time)
controller = proportional * (1 + 1 / (integral_time * s))
for name, plant in (("model", result.model), ("process", process)):
    margins = metrics.margins(controller * plant)
    print(
        f"on the {name}: gain margin {margins.gain:.2f}, phase margin {margins.phase:.0f} degrees"
    )
print(f"PI controller: Kc = {proportional:.3g}, Ti = {integral_time:.3g}")

"""From a high-order process to a dead-time model to a PI controller, checked on both."""

import control as ct
import numpy as np

from ctrlreduce import metrics, reduce

s = ct.tf("s")
process = 2 * (1 - 0.5 * s) / ((10 * s + 1) * (2 * s + 1) * (s + 1) ** 3 * (0.3 * s + 1))
model = reduce(process, order=1, delay=True, name="model")
print(model)

parameters = model.process_parameters()
gain, (lag,), dead_time = parameters.gain, parameters.time_constants, parameters.dead_time
print(f"\ngain {gain:.3g}, time constant {lag:.3g}, dead time {dead_time:.3g}")

# Skogestad's SIMC rule, with the closed loop's time constant set to the dead time.
proportional, integral_time = lag / (2 * gain * dead_time), min(lag, 8 * dead_time)
controller = proportional * (1 + 1 / (integral_time * s))
print(f"PI controller: Kc = {proportional:.3g}, Ti = {integral_time:.3g}")

closed_loops = []
for name, plant in (("process", process), ("model", model)):
    margins = metrics.margins(controller * plant)
    print(
        f"on the {name}: gain margin {margins.gain:.2f}, phase margin {margins.phase:.0f} degrees, "
        f"delay margin {margins.delay:.3g}, {'stable' if margins.stable else 'unstable'}"
    )
    closed_loops.append(ct.feedback(controller * plant, name=name))

plot = ct.step_response(closed_loops, np.linspace(0, 80, 800)).plot(title="Closed loop with PI")
plot.figure.savefig("dead_time_pi.png", dpi=150)
print("Saved dead_time_pi.png")

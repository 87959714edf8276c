"""Take an H∞ controller to order 3, and plot both closed loops."""

import warnings

import control as ct

from ctrlreduce import fit

s = ct.tf("s")
G = ct.ss(200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), name="G")
performance = ct.ss((s / 1.5**0.5 + 10) ** 2 / (s + 0.1) ** 2)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # mixsyn calls a deprecated function of its own
    K = ct.ss(ct.mixsyn(G, performance, ct.ss([], [], [], 1))[0], name="K")

result = fit(K, 3, loop=G)
print(f"The controller has {K.nstates} states.\n{result}")
result.plot().figure.savefig("controller.png", dpi=120)
print("Saved controller.png")

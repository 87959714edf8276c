"""Take an H∞ controller to order 3, keep its γ, and plot both closed loops."""

import warnings

import control as ct

from ctrlreduce import fit

s = ct.tf("s")
G = ct.ss(200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), name="G")
performance = ct.ss((s / 1.5**0.5 + 10) ** 2 / (s + 0.1) ** 2)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # both call a deprecated function
    weights = performance, ct.ss([], [], [], 1)
    P, K = ct.augw(G, *weights), ct.ss(ct.mixsyn(G, *weights)[0], name="K")

result = fit(K, 3, lft=P, feedthrough=True)
print(f"The controller has {K.nstates} states.\n{result}")
result.plot().figure.savefig("controller.png", dpi=120)
print("Saved controller.png")

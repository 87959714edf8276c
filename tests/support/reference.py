"""Known values, and ways of measuring that share no code with the package."""

import itertools

import control as ct
import numpy as np
from scipy import integrate, linalg

s = ct.tf("s")
SEARCHES = ["de", "clde", "fbde", "mbde", "ara"]
# The lowest values known at order 2, strictly proper, with the plant's DC gain.
LOWEST_ISE = {
    "shamash": 6.917905e-4,
    "lucas": 1.432319e-3,
    "pal": 5.239770e-9,
    "aguirre": 2.694356e-2,
    "eydgahi": 1.938630e-2,
}
LOWEST_ISE_IRE = {
    "shamash": 8.066784e-4,
    "lucas": 1.539537e-3,
    "pal": 7.323613e-9,
    "aguirre": 2.747910e-2,
    "eydgahi": 1.943269e-2,
}


def lyapunov_ise(G, R):
    error = ct.ss(G) - ct.ss(R)
    states = np.linalg.solve(error.A, error.B)
    gramian = linalg.solve_continuous_lyapunov(error.A, -states @ states.T)
    return np.trace(error.C @ gramian @ error.C.T)


def hankel_values(system):
    """Unlike ct.hsvd, this bears the negative eigenvalues that rounding gives."""
    model = ct.ss(system)
    return np.sqrt(np.sort(abs(np.linalg.eigvals(ct.gram(model, "c") @ ct.gram(model, "o"))))[::-1])


def exact_step(system, time):
    """Return the step response at one time; a delayed model is shifted, not approximated."""
    delay, model = getattr(system, "delay", 0.0), ct.ss(getattr(system, "rational", system))
    if time < delay:
        return 0.0
    held = np.block([[model.A, model.B], [np.zeros((1, model.nstates + 1))]])
    return (np.hstack([model.C, model.D]) @ linalg.expm(held * (time - delay))[:, -1]).item()


def quadrature(integrand, end, breaks=()):
    edges = np.unique(np.concatenate([np.linspace(0, end, 9), breaks]))
    return sum(
        integrate.quad(integrand, low, high, epsabs=1e-11, epsrel=1e-9)[0]
        for low, high in itertools.pairwise(edges)
    )


def monic(system):
    numerator, denominator = system.num[0][0], system.den[0][0]
    return numerator / denominator[0], denominator / denominator[0]

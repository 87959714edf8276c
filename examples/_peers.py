"""The other tools that the benchmark scripts run beside ctrlreduce."""

import importlib.util
import warnings
from collections.abc import Callable

import control as ct
import numpy as np
from scipy import linalg, optimize


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def balred(plant: ct.LTI, order: int) -> ct.StateSpace:
    """Return python-control's balanced residualisation."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ct.balred(ct.ss(plant), order, "matchdc")


def pymor_irka(plant: ct.LTI, order: int, of_steps: bool = True) -> ct.StateSpace | None:
    """Return pyMOR's default IRKA on (G(s) - G(0))/s, or on G; None if it fails or is unstable."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "CRITICAL"})
    full = ct.ss(plant)
    states = np.linalg.solve(full.A, full.B) if of_steps else full.B
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reduced = IRKAReductor(LTIModel.from_matrices(full.A, states, full.C)).reduce(order)
        A, B, C, _, E = reduced.to_matrices(format="dense")
        if E is not None:
            A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    except Exception:  # pyMOR raises several kinds, and each is a failure to report
        return None
    if np.linalg.eigvals(A).real.max() >= 0:
        return None
    if not of_steps:
        return ct.ss(A, B, C, full.D)
    return ct.ss(A, B, C @ A, full.D - full.C @ states + C @ B)


def scipy_evolution(plant: ct.LTI, seed: int = 0) -> ct.TransferFunction:
    """Return the order-2 model of SciPy's default differential evolution on a Lyapunov cost."""
    full, gain = ct.ss(plant), float(plant.dcgain())
    states, order = np.linalg.solve(full.A, full.B), full.nstates
    A = linalg.block_diag(full.A, [[0, 1], [0, 0]])

    def ise(x: np.ndarray) -> float:
        b1, a1, a0 = x
        A[order + 1, order:] = -a0, -a1
        B = np.vstack([states, [[-1 / a0], [0]]])
        C = np.hstack([full.C, [[-gain * a0, -b1]]])
        return (C @ linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T).item()

    b1, a1, a0 = optimize.differential_evolution(ise, [(0.01, 50)] * 3, seed=seed).x
    return ct.tf([b1, gain * a0], [1, a1, a0])


def scipy_de(
    function: Callable[[np.ndarray], np.ndarray], bounds: np.ndarray, generations: int
) -> int:
    """Run SciPy's vectorised DE/rand/1/bin with 50 members, and return its evaluations."""
    members = np.random.default_rng(0).uniform(*bounds.T, (50, len(bounds)))
    settings = {"mutation": 0.5, "recombination": 0.8, "tol": 0, "polish": False, "init": members}
    settings |= {"vectorized": True, "updating": "deferred", "maxiter": generations, "seed": 0}
    result = optimize.differential_evolution(
        lambda x: function(x.T), bounds, strategy="rand1bin", **settings
    )
    return 50 * (result.nit + 1)


def mealpy_de(
    function: Callable[[np.ndarray], np.ndarray], bounds: np.ndarray, generations: int
) -> int:
    """Run mealpy's DE with 50 members, and return its evaluations."""
    from mealpy import DE, FloatVar

    box = FloatVar(lb=bounds[:, 0], ub=bounds[:, 1])
    problem = {
        "obj_func": lambda x: float(function(x)),
        "bounds": box,
        "minmax": "min",
        "log_to": None,
    }
    DE.OriginalDE(epoch=generations, pop_size=50, wf=0.5, cr=0.8).solve(problem, seed=0)
    return 50 * (generations + 1)

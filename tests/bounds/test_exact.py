"""The bounds against formulas in 40 digits that share nothing with the package."""

import itertools

import control as ct
import mpmath as mp
import numpy as np
import pytest
from scipy.optimize import minimize

from ctrlreduce import benchmarks, certify, metrics
from ctrlreduce._bounds import lower_bounds
from ctrlreduce._sources.intake import take_in

s, z = ct.tf("s"), ct.tf([1, 0], [1], 0.5)
PLANTS = {
    "lucas": benchmarks.plant("lucas"),  # a double pole, and two local minima
    "sixfold pole": 1 / (s + 1) ** 6,
    "double resonance": (s + 3) / (s**2 + 0.2 * s + 1) ** 2 / (s + 2),
    "discrete": (z**3 + 0.3) * (z - 0.2) / ((z - 0.7) * (z**2 - z + 0.5) * (z + 0.4)),
    "taps": ct.tf([1, 3, -2, 0.5, 1], [1, 0, 0, 0, 0, 0], 0.5),
}


@pytest.fixture(autouse=True)
def _forty_digits():
    with mp.workdps(40):
        yield


def polynomials(system):
    return ([mp.mpf(float(c)) for c in part[0][0]] for part in (system.num, system.den))


def value_at(polynomial, x):
    return sum(c * x**k for k, c in enumerate(reversed(polynomial)))


def integral_of_square(top, bottom):
    """Return the energy of N/D from the solution of X(s) D(-s) + X(-s) D(s) = N(s) N(-s)."""
    N, D, size = top[::-1], bottom[::-1], len(bottom) - 1
    system, right = mp.zeros(size), mp.zeros(size, 1)
    for row, k in itertools.product(range(size), repeat=2):
        other = 2 * row - k
        system[row, k] = 2 * (-1) ** k * D[other] if 0 <= other <= size else 0
        right[row] += (-1) ** k * N[k] * N[other] if 0 <= other < size else 0
    return mp.lu_solve(system, right)[size - 1] / D[size]


class Exact:
    """The least error for given distinct poles, from the normal equations of their modes."""

    def __init__(self, system, objective, has_feedthrough, match_dc):
        top, bottom = polynomials(system)
        self.is_discrete, self.is_step = bool(system.dt), objective == "ise"
        self.has_feedthrough, self.match_dc = has_feedthrough, match_dc
        self.plant = lambda x: value_at(top, x) / value_at(bottom, x)
        self.gain = self.plant(int(self.is_discrete))
        self.first = top[0] / bottom[0] if len(top) == len(bottom) else 0
        if self.is_discrete:
            circle = mp.unitroots(256)  # the trapezoid rule converges geometrically here
            self.energy = mp.fsum(abs(self.transform(x)) ** 2 for x in circle if x != 1) / 256
            self.energy += self.transform(1 + mp.mpf(10) ** -20) ** 2 / 256
        else:
            padded = [0] * (len(bottom) - len(top)) + top
            level = self.gain if self.is_step else self.first
            rest = [n - level * d for n, d in zip(padded, bottom, strict=True)]
            self.energy = integral_of_square(rest[:-1] if self.is_step else rest[1:], bottom)

    def transform(self, x):
        """Return the Laplace transform of the response, or Σ f[k] x^(-k-1)."""
        with mp.workdps(80):
            if self.is_step:
                return (self.plant(x) - self.gain) / (x - int(self.is_discrete))
            return self.plant(x) - self.first

    def __call__(self, poles):
        poles = [mp.mpc(pole) for pole in poles]
        if self.is_discrete:
            gram = mp.matrix([[1 / (1 - p.conjugate() * q) for q in poles] for p in poles])
            inner = mp.matrix([self.transform(1 / p.conjugate()) / p.conjugate() for p in poles])
        else:
            gram = mp.matrix([[-1 / (p.conjugate() + q) for q in poles] for p in poles])
            inner = mp.matrix([self.transform(-p.conjugate()) for p in poles])
        residues = mp.lu_solve(gram, inner)
        error = self.energy - (inner.H * residues)[0]
        row, spare = None, 0
        if self.is_step and not self.has_feedthrough:
            row, wanted = mp.ones(1, len(poles)), -self.gain
        elif not self.is_step:
            error += 0 if self.has_feedthrough else self.first**2
            if self.match_dc:
                row = mp.matrix([[1 / (int(self.is_discrete) - p) for p in poles]])
                wanted = self.gain - self.first * self.has_feedthrough
                spare = int(self.is_discrete and self.has_feedthrough)
        if row is not None:
            capacity = (row * mp.lu_solve(gram, row.H))[0] + spare
            error += abs(wanted - (row * residues)[0]) ** 2 / capacity
        return float(error.real if self.is_step else mp.sqrt(error.real))


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("numdeg", [1, 2])
@pytest.mark.parametrize(("objective", "match_dc"), [("ise", True), ("h2", True), ("h2", False)])
def test_the_exact_optimum_lies_between_the_bound_and_the_value(name, numdeg, objective, match_dc):
    plant = PLANTS[name]
    found = certify(plant, 2, objective=objective, numdeg=numdeg, match_dc=match_dc, gap=1e-7)
    exact = Exact(plant, objective, numdeg == 2, match_dc)

    def error(coefficients):
        poles = np.roots([1, *coefficients])
        is_stable = np.all(abs(poles) < 1 if plant.dt else poles.real < 0)
        return exact(poles) if is_stable else np.inf

    start = found.model.den[0][0][1:] / found.model.den[0][0][0]
    best = minimize(error, start, method="Nelder-Mead", options={"maxfev": 20}).fun
    assert found.proved
    assert found.lower_bound <= best
    if numdeg == 2 and match_dc == (objective == "ise"):  # every model is admitted
        assert (1 - 1e-4) * best <= metrics.lower_bound(plant, 2, objective) <= best
    assert error(start) == pytest.approx(found.value, rel=1e-9)


@pytest.mark.parametrize("name", ["shamash", "pal", "aguirre", "eydgahi"])
@pytest.mark.parametrize("objective", ["ise", "h2"])
def test_the_bound_at_any_order_is_just_below_its_closed_form(name, objective):
    plant = benchmarks.plant(name)
    top, bottom = polynomials(plant)
    order = len(bottom) - 1
    slope = [c * (order - k) for k, c in enumerate(bottom[:-1])]
    poles = [mp.findroot(lambda x: value_at(bottom, x), mp.mpc(pole)) for pole in plant.poles()]
    residues = [
        value_at(top, p) / value_at(slope, p) / (p if objective == "ise" else 1) for p in poles
    ]
    half = mp.matrix([[1 / mp.sqrt(-p - q.conjugate()) for q in poles] for p in poles])
    product = mp.diag(residues) * half * mp.diag(residues).H * half.T
    squares = sorted(value.real for value in mp.eig(product, right=False))
    bounds = lower_bounds(take_in(plant), objective, sharpen=False)
    for kept in range(order):
        tail = float(mp.fsum(squares[: order - kept]))
        found = bounds[kept] ** (1 if objective == "ise" else 2)
        assert 0.93 * tail <= found <= tail

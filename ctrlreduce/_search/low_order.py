"""Warm starts at orders 1 and 2 in closed form, where one scan can cover all models."""

import math

import numpy as np

from .._fitting.coordinates import Region
from .._fitting.cost import CostFunction
from .._linear.grids import valleys
from .._typing import Array
from .starts import REAL_POLE_SCAN

_WIDEST_SCAN_STEP = 0.5  # in the log of the rate; a wider one misses basins
# The shapes of a section: pairs of these dampings, and two real poles in these ratios.
_SCANNED_DAMPINGS, _SCANNED_SPREADS = (0.2, 0.45, 0.8), (2.5, 7, 25, 120, 1e3)
_TRUSTED_SCAN = 0.15, 0.5  # between these relative errors, it needs no balanced starts


def scan_all_models(cost: CostFunction, resonances: Array) -> tuple[Array, bool]:
    """Return the best points, and whether the scan is fine enough to need no other starts.

    It is not if it finds little, nor if one pole leaves so little that the valley must be narrow.
    """
    coordinates, region = cost.coordinates, cost.coordinates.region
    low, high = math.log(region.low), math.log(10 * region.high)
    steps = max(REAL_POLE_SCAN, round((high - low) / _WIDEST_SCAN_STEP))
    rates = low + (high - low) / steps * np.arange(steps + 1)
    if coordinates.order == 1:
        grid, extra = rates[:, None, None], np.log([[region.fastest / 2]])
    else:
        grid = _sections(rates, region)
        extra = np.log([abs(resonances), -resonances.real / abs(resonances)]).T
    points = np.vstack([grid.reshape(-1, coordinates.order), extra]).clip(*coordinates.bounds)
    costs, (rows, shapes, _) = cost(points), grid.shape
    table = costs[: rows * shapes].reshape(rows, shapes)
    best = valleys(table.min(axis=1))
    chosen = {
        *(shapes * best + table[best].argmin(axis=1)).tolist(),
        *(shapes * (valleys(table[:, -1]) + 1) - 1).tolist(),
        *(table.size + valleys(costs[table.size :])).tolist(),
    }
    narrow, poor = ((share * cost.residuals.size) ** cost.loss.degree for share in _TRUSTED_SCAN)
    is_fine = table[:, -1].min() > narrow and costs.min() < poor
    return points[sorted(chosen)], bool(is_fine)


def _sections(rates: Array, region: Region) -> Array:
    """Return points, (rates, shapes, 2), whose pair or slower pole has each log rate.

    The last shape is a lone pole beside one that hardly shows, so order 2 cannot lose to order 1.
    """
    dampings, spreads = _SCANNED_DAMPINGS, _SCANNED_SPREADS
    halves = np.zeros((len(rates), len(dampings) + len(spreads) + 1))  # of the spread's log
    halves[:, len(dampings) : -1] = np.log(spreads) / 2
    halves[:, -1] = (math.log(region.fastest / 2) - rates) / 2
    shapes = np.cosh(halves)
    shapes[:, : len(dampings)] = dampings
    return np.stack([rates[:, None] + halves, np.log(shapes)], axis=2)

"""The reduced models printed in the papers, with the figures printed beside them."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from .._delays.delayed import with_delay
from .._errors import ReductionError, unknown_name

_CLDE = "Bansal and Sharma (2012), Memetic Computing 4"
_FBDE = "Sharma, Bansal and Arya (2012), Memetic Computing 4"
_MBDE = "Parouha, A novel differential evolution for model order reduction"
_ARA = "Jiang et al., Optimal approximation of stable linear systems"

# Label, numerator, denominator, printed ISE, printed IRE, and the paper whose table has the row.
_Row = tuple[str, list[float], list[float], float, float, str]
_TABLES: dict[str, list[_Row]] = {
    "shamash": [
        ("MBDE", [14.886587, 4.78524], [1, 5.98827, 4.78524], 8e-5, 21.74, _MBDE),
        ("FBDE", [17.3217, 5.366], [1, 7.024, 5.366], 8e-4, 21.74, _FBDE),
        ("LICLDE", [17.203, 5.3633], [1, 6.9298, 5.3633], 8e-4, 21.74, _CLDE),
        ("DE", [20, 5.6158], [1, 9.2566, 5.6158], 0.03729, 21.908, _CLDE),
        ("ABC", [17.387, 5.3743], [1, 7.091, 5.3743], 8.5e-4, 21.696, _MBDE),
        ("Pade", [15.1, 4.821], [1, 5.993, 4.821], 1.6177, 19.426, _FBDE),
        ("Routh", [1.99, 0.4318], [1, 1.174, 0.4318], 1.9313, 1.8705, _FBDE),
        ("Gutman", [534988800, 812851200], [85049280, 552303360, 812851200], 8.816, 4.3426, _FBDE),
        ("Hutton-Friedland", [1.98955, 0.43184], [1, 1.17368, 0.43184], 18.3848, 1.9868, _FBDE),
        ("Krishnamurthy", [155658.6152, 40320], [65520, 75600, 40320], 17.5345, 2.8871, _FBDE),
        ("Mittal", [7.0908, 1.9906], [1, 3, 2], 6.9159, 9.7906, _FBDE),
        ("Mukherjee-Mishra", [7.0903, 1.9907], [1, 3, 2], 6.9165, 9.7893, _FBDE),
        ("Mukherjee", [11.3909, 4.4357], [1, 4.2122, 4.4357], 2.1629, 18.106, _FBDE),
        ("Pal", [151776.576, 40320], [65520, 75600, 40320], 17.6566, 2.7581, _FBDE),
        ("Prasad-Pal", [17.98561, 500], [1, 13.24571, 500], 18.4299, 34.1223, _FBDE),
        ("Shamash", [6.7786, 2], [1, 3, 2], 7.3183, 8.9823, _FBDE),
    ],
    "lucas": [
        ("MBDE", [72.523558, 252.508258], [1, 89.582564, 252.508258], 1.25892e-3, 34.0689, _MBDE),
        (
            "FBDE",
            [85.33529245, 462.3004006],
            [1, 113.6582937, 462.3004006],
            1.7827e-3,
            34.0688,
            _FBDE,
        ),
        (
            "LICLDE",
            [103.3218182, 867.893179],
            [1, 169.4059231, 867.893179],
            3.6229e-3,
            34.0699,
            _CLDE,
        ),
        ("DE", [220.819, 35011.744], [1, 1229.4502, 35011.744], 4.437568e-3, 34.069218, _CLDE),
        ("ABC", [485, 50000], [1, 4187, 50000], 0.011624954, 34.065841, _MBDE),
        ("Singh", [93.7562, 1], [1, 100.1, 10], 8.964e-3, 43.957, _CLDE),
        ("Pade", [23.18, 2.36], [1, 23.75, 2.36], 4.6005e-3, 11.362, _CLDE),
        ("Routh", [0.1936, 0.009694], [1, 0.1959, 0.009694], 2.3808, 0.12041, _CLDE),
        ("Gutman", [0.19163, 0.00959], [1, 0.19395, 0.00959], 2.4056, 0.11939, _CLDE),
        ("Chen", [0.38201, 0.05758], [1, 0.58185, 0.05758], 1.2934, 0.17488, _CLDE),
        ("Marshall", [83.3333, 499.9998], [1, 105, 500], 1.93e-3, 35.45, _CLDE),
    ],
    "pal": [
        ("MBDE", [-0.0045958, 0.08260527], [1, 4.021015, 3.0988975], 4.001259e-6, 2.699e-4, _MBDE),
        ("LICLDE", [-0.0195, 0.2884], [1, 14.9813, 10.82], 4.3168e-6, 2.7e-4, _CLDE),
        ("DE", [0.0296, 0.2175], [1, 12.3952, 8.156], 1.45193e-5, 2.7e-4, _CLDE),
        ("ABC", [0.0318, 4.0074], [1, 13.7409, 150.2775], 5e-4, 3.9e-3, _MBDE),
        ("Singh", [-494.596, 405.48], [150, 2487, 15205.5], 2.856e-3, 2.476e-4, _CLDE),
        ("Pade", [-0.005017, 0.08247], [1, 4.09, 3.093], np.inf, 2.7192e-4, _CLDE),
        ("Routh", [0.009865, 0.03946], [1, 2.417, 1.48], np.inf, 2.3777e-4, _CLDE),
    ],
    "aguirre": [
        ("MBDE", [0.75984, 2.94328], [1, 3.15286, 3.079858], 0.021501, 0.545388, _MBDE),
        ("LICLDE", [0.7853, 2.949], [1, 3.1515, 3.0823], 0.0338, 0.54538, _MBDE),
        ("ABC", [0.2034, 8.994], [1, 7.9249, 9.4008], 0.03501, 0.54552, _MBDE),
    ],
    "eydgahi": [
        ("MBDE", [-0.598856818, 0.996586], [1, 1.49989469, 0.996586], 0.020595, 0.471842, _MBDE),
        ("LICLDE", [-0.6372, 1.0885], [1, 1.5839, 1.0885], 0.0209, 0.4718, _CLDE),
        ("DE", [-0.8068, 1.3083], [1, 2.0221, 1.3083], 0.0302, 0.4845, _CLDE),
        ("Pade", [-0.8153, 1.392], [1, 2.081, 1.392], 0.033, 0.49414, _CLDE),
        ("Routh", [0.2643, 0.411], [1, 1.119, 0.411], 0.131, 0.21486, _CLDE),
    ],
}

# Label with the box's edge, then k, z, a1, a0 and τ of k(s + z)e^(-τs)/(s² + a1 s + a0), and J.
_RECYCLE = [
    ("ARA-10", 0.013448, 10.0, 1.2523644, 0.2131672, 0.4085342, 3.63e-5),
    ("PSO-10", 0.0199772, 6.9217567, 1.2345129, 0.2191751, 0.4489693, 4.13e-5),
    ("DE-10", 0.0134725, 9.9834769, 1.2524285, 0.2131921, 0.4087373, 5.14e-5),
    ("GSO-10", 0.1615397, 6.5991488, 9.047664, 1.6896933, 1.0440751, 1.12e-2),
    ("ABC-10", 0.1441361, 5.8249825, 6.5715485, 1.3307853, 0.9790431, 1e-3),
    ("CS-10", 0.0217212, 6.5989635, 1.2350808, 0.2271961, 0.4611103, 6.41e-5),
    ("ARA-50", 0.0046815, 34.7929249, 1.2651678, 0.2581766, 0.3509602, 6.76e-6),
    ("PSO-50", 0.066823, 40.258921, 25.3339184, 4.2641112, 0.9360568, 8.53e-3),
    ("DE-50", 0.0065845, 23.0111473, 1.2630373, 0.2401598, 0.3637589, 7.92e-6),
    ("GSO-50", 0.483501, 14.9822682, 46.9811375, 11.4819488, 1.0716813, 1.18e-2),
    ("ABC-50", 0.0266913, 25.1777486, 39.7536285, 8.9290529, 1.0247974, 1.04e-2),
    ("CS-50", 0.0266913, 27.5172856, 5.3300849, 1.1641676, 0.767847, 5.43e-3),
]


@dataclass(frozen=True, eq=False)
class PrintedModel:
    """A model as a paper prints it, misprints included.

    Attributes
    ----------
    label : str
        The algorithm, or the first author of the method.
    model : TransferFunction or DelayedTransferFunction
    figures : dict of str to float
        What the paper claims for it: "ise" and "ire", or "J". Many of these do not hold.
    source : str
        The paper whose table has it.
    """

    label: str
    model: Any = field(repr=False)
    figures: dict[str, float]
    source: str


def printed(name: str) -> list[PrintedModel]:
    """Return the second-order models that the papers print for one of `plants`, or "recycle"."""
    key = str(name).lower()
    if key == "recycle":
        return [
            PrintedModel(
                label, with_delay(ct.tf([k, k * z], [1, a1, a0], name=label), tau), {"J": J}, _ARA
            )
            for label, k, z, a1, a0, tau, J in _RECYCLE
        ]
    if key not in _TABLES:
        raise ReductionError(unknown_name("plant", name, [*_TABLES, "recycle"]))
    return [
        PrintedModel(
            label,
            ct.tf(np.array(numerator, float), np.array(denominator, float), 0, name=label),
            {"ise": ise, "ire": ire},
            source,
        )
        for label, numerator, denominator, ise, ire, source in _TABLES[key]
    ]


def printed_models(name: str) -> dict[str, Any]:
    """Return the models of `printed` by name, as `ctrlreduce.compare` takes them.

    Examples
    --------
    >>> from ctrlreduce import benchmarks, compare
    >>> models = benchmarks.printed_models("aguirre")
    >>> table = compare(benchmarks.plant("aguirre"), 2, ["mbde"], models=models, transient=True)
    >>> print(f"{table['mbde'].ise:.4f} {table['printed MBDE'].ise:.4f}")
    0.0269 0.0337
    """
    return {f"printed {entry.label}": entry.model for entry in printed(name)}

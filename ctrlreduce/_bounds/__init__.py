"""Lower bounds on the error of a model, and proofs that a model is the best.

`any_order` bounds every order at once. `proof` and `low_order` close the gap at low order, thus:
`approximation` poses the problem, `exponentials` simplifies the plant, `boxes` covers the stable
denominators, `relaxation` bounds the error over a box, and `branching` refines the boxes.
"""

from .any_order import BOUNDED_OBJECTIVES, lower_bounds

__all__ = ["BOUNDED_OBJECTIVES", "lower_bounds"]

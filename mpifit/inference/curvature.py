"""A Hessian that is cheap to measure, small to send and good for every model nested in the one measured.

Between branches it keeps only the diagonal. It is exact along each of the model's own coordinates and
along the stretching of the whole tree, which is where the strong correlations are. So it takes about a
dozen gradients to measure, and its size grows with the taxa, not with their square.
"""

from dataclasses import dataclass

import numpy as np

from mpifit.arrays import Floats, Ints
from mpifit.inference.minimise import Point, evaluate
from mpifit.inference.objective import Objective
from mpifit.kernels.descent import make_conjugate, tie_products

_DIFFERENCE = 1e-5


@dataclass(frozen=True, eq=False)
class Curvature:
    slots: Ints  # the coordinate of each parameter that is no branch length, or -1
    unit_base: int
    length_shifts: Floats  # (branches,), empty where the lengths are fixed
    diagonal: Floats  # (branches,)
    stretch: Floats  # (branches,), the move that scales every length
    products: Floats  # (own coordinates + 1, coordinates), the Hessian times each of them, and times the stretch


def branch_scales(lengths: Floats, information: Floats, sites: float) -> tuple[Floats, Floats]:
    """Choose each branch's shift, and return it with the curvature in sqrt(length + shift).

    `information` is the curvature in the length itself. For a branch with a few certain changes it falls
    as 1 / length, and the square root makes it constant. Where the changes could as well lie elsewhere, it
    levels off near zero length, and the shift says where.
    """
    information = np.maximum(information, 1e-3 / (1.0 + lengths) ** 2)
    typical = float(np.quantile(lengths * information, 0.75))
    shifts = np.clip(typical / information - lengths, 0.05 / sites, 0.02)
    return shifts, 4.0 * (lengths + shifts) * information


def measure(objective: Objective, point: Point, length_shifts: Floats, diagonal: Floats) -> Curvature:
    own, (lower, upper, _) = len(objective.names), objective.box
    inside = ((point.x > lower) & (point.x < upper))[own:]
    stretch = (point.x[own:] - length_shifts / point.x[own:]) * inside
    basis, products = np.eye(own + 1, len(point.x)), np.zeros((own + 1, len(point.x)))
    basis[own, own:] = stretch
    for direction, product in zip(basis, products, strict=True):
        if direction.any():
            product[:] = (
                evaluate(objective, point.x + _DIFFERENCE * direction).gradient - point.gradient
            ) / _DIFFERENCE
    return Curvature(objective.own_slots, objective.unit_base, length_shifts, diagonal, stretch, products)


def starting_hessian(curvature: Curvature, objective: Objective, point: Point) -> tuple[Floats, Floats]:
    """The diagonal and the known pairs for `minimise`, for the model measured or one that ties more rates."""
    own, size = len(objective.names), len(point.x)
    diagonal, known = np.empty(size), np.zeros((own + 1, 2, size))
    diagonal[own:], known[own, 0, own:] = curvature.diagonal, curvature.stretch
    tie_products(curvature.slots, curvature.products, objective.own_slots, known)
    return diagonal, known[: make_conjugate(point.x, point.gradient, objective.box, diagonal, known)]

"""The linear algebra of a bounded quasi-Newton step (L-BFGS on the coordinates that are off their bounds)."""

from mpifit.kernels.arrays import Floats
from mpifit.kernels.jit import helper, kernel
from mpifit.kernels.vector import WIDE, load, total, zeros


@helper
def _masked_dot(a: Floats, b: Floats, mask: Floats) -> float:
    sums, whole = zeros(WIDE), len(a) - len(a) % WIDE
    for i in range(0, whole, WIDE):
        sums += load(a, i, sums) * load(b, i, sums) * load(mask, i, sums)
    result: float = total(sums)
    for i in range(whole, len(a)):
        result += a[i] * b[i] * mask[i]
    return result


@helper
def _add_multiple(target: Floats, factor: float, values: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]


@kernel
def choose_direction(
    x: Floats,
    gradient: Floats,
    box: Floats,
    diagonal: Floats,
    pairs: Floats,
    scratch: Floats,
    direction: Floats,
) -> tuple[float, float]:
    """Set the direction of descent. Return the gain that it promises, and the longest safe step along it.

    box (3, n) holds the lower bounds, the upper bounds and the longest move of each coordinate.
    diagonal (n,) is the starting Hessian. pairs (m, 2, n) holds steps and their changes in the gradient,
    oldest first. Scratch is (3, max(n, m)).
    """
    lower, upper, reach = box[0], box[1], box[2]
    free, inverses, shares = scratch[0], scratch[1], scratch[2]
    plain_gain = 0.0
    for i in range(len(x)):
        target = x[i] - gradient[i] / diagonal[i]
        held = (target <= lower[i] and gradient[i] > 0.0) or (target >= upper[i] and gradient[i] < 0.0)
        free[i], direction[i] = 0.0 if held else 1.0, -gradient[i]
        plain_gain += 0.5 * gradient[i] * (x[i] - min(max(target, lower[i]), upper[i]))

    for m in range(len(pairs) - 1, -1, -1):
        step, change = pairs[m, 0], pairs[m, 1]
        curvature, size = _masked_dot(step, change, free), _masked_dot(step, step, free)
        usable = curvature > 0.0 and curvature**2 > 1e-12 * size * _masked_dot(change, change, free)
        inverses[m] = 1.0 / curvature if usable else 0.0
        shares[m] = inverses[m] * _masked_dot(step, direction, free)
        _add_multiple(direction, -shares[m], change)
    for i in range(len(x)):
        direction[i] /= diagonal[i]
    for m in range(len(pairs)):
        _add_multiple(
            direction, shares[m] - inverses[m] * _masked_dot(pairs[m, 1], direction, free), pairs[m, 0]
        )

    gain, longest = 0.0, 1e6
    for i in range(len(x)):
        if not free[i]:
            direction[i] = (lower[i] if gradient[i] > 0.0 else upper[i]) - x[i]
        gain -= 0.5 * gradient[i] * direction[i]
        if x[i] + reach[i] < upper[i] if direction[i] > 0.0 else x[i] - reach[i] > lower[i]:
            longest = min(longest, reach[i] / max(abs(direction[i]), 1e-300))
    return max(gain, plain_gain), longest


@kernel
def advance(x: Floats, gradient: Floats, box: Floats, direction: Floats, step: float, out: Floats) -> float:
    """Set out to x + step x direction, kept within the bounds. Return the fall that the gradient predicts."""
    fall = 0.0
    for i in range(len(x)):
        out[i] = min(max(x[i] + step * direction[i], box[0, i]), box[1, i])
        fall += gradient[i] * (x[i] - out[i])
    return fall

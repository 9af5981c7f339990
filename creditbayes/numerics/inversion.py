"""From one period's default rate or LGD back to the change in the cohort book's factor."""

from collections.abc import Callable

from creditbayes.errors import DataError

WILDEST_CHANGE = 1000.0  # Rates and LGDs reach their limits long before.
_MARGIN = 1e-10  # Nearer than this to its limit, a rate or an LGD says too little about its factor.


def invert(
    function: Callable[[float], tuple[float, float]],
    target: float,
    limits: tuple[float, float],
    name: str,
) -> tuple[float, float]:
    """Where a falling function, which returns its slope too, meets `target`; and the slope there.

    Newton's method, with bisection whenever a step would leave the bracket. A target outside
    the function's `limits` is a `DataError` about `name`.
    """
    least, most = limits[0] + _MARGIN, limits[1] - _MARGIN
    if least < target < most:
        point, low, high = 0.0, -WILDEST_CHANGE, WILDEST_CHANGE
        for _ in range(200):
            value, slope = function(point)
            low, high = (point, high) if value > target else (low, point)
            step = (target - value) / min(slope, -1e-300)
            if abs(step) < 1e-12 or high - low < 1e-12:
                return point, slope
            point = point + step if low < point + step < high else (low + high) / 2
    raise DataError(
        f"The {name} is {target:.6g}, but the cohort book can only produce one above "
        f"{least:.6g} and below {most:.6g}. Check that it is a fraction, "
        "or use a span of periods without it."
    )

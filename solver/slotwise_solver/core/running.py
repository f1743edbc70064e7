"""Running means for kernels."""

from slotwise_solver.core.jit import leaf


@leaf
def toward(mean: float, value: float, weight: float) -> float:
    """A running mean's next value. One that has all but died away is 0, which is quicker to work with."""
    mean += min(weight, 1.0) * (value - mean)
    return mean if abs(mean) > 1e-200 else 0.0

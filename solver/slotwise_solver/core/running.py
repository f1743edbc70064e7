"""Running means for kernels."""

from slotwise_solver.core.jit import leaf


@leaf
def toward(mean: float, value: float, weight: float) -> float:
    """Return mean + min(weight, 1) x (value - mean). A tiny result becomes 0, since subnormals are slow."""
    mean += min(weight, 1.0) * (value - mean)
    return mean if abs(mean) > 1e-200 else 0.0

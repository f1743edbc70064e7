"""Running means for kernels."""

from slotwise_solver.core.jit import leaf


@leaf
def toward(mean: float, value: float, weight: float) -> float:
    """Return mean + min(weight, 1) x (value - mean). A tiny result becomes 0, since subnormals are slow."""
    mean += min(weight, 1.0) * (value - mean)
    return mean if abs(mean) > 1e-200 else 0.0


@leaf
def late_weight(span: float, longest: float, age: int) -> float:
    """The weight of a value from `age` slots ago, in a mean that covers `span` slots and at most `longest`.

    Such a mean is a plain one until its span is the longest, and from then on an exponential one.
    """
    span = max(span, 1.0)
    return (1.0 if span < longest else (1 - 1 / span) ** age) / span

"""The cell's clock. Time passes for flows in skipped slots too, and in slots without capacity."""

from slotwise_solver.core.jit import leaf
from slotwise_solver.core.running import toward
from slotwise_solver.core.state import Clock

LONGEST_STEP_S = 0.1  # A longer gap between reports counts as this, so one report cannot replace a mean.
_SUPPLY_S = 0.5  # The time over which the offered capacity is averaged. It spans many TDD patterns.


@leaf
def advance(clock: Clock, passed: int, entered: int, second: float) -> None:
    """Move the clock on by `passed` slots. The ledger has `entered` slots, and `second` slots make 1 s."""
    clock.passed, clock.offered, clock.withholding = passed, 1 - clock.withholding, 0.0
    longest = LONGEST_STEP_S * second
    step = min(passed, longest)
    span = min(entered + clock.skipped + step, _SUPPLY_S * second)
    clock.shortage = toward(clock.shortage, 1 - clock.offered / step, step / span)
    clock.skipped += passed - 1
    clock.dry = passed - 1 if clock.offered > 0 else clock.dry + passed
    clock.gap = max(toward(clock.gap, 0.0, step / second), min(clock.dry, longest))

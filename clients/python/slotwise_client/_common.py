"""The decision and the errors. They are the solver's classes if it is installed, and otherwise a copy.

A controller can therefore swap a `Client` for a `Scheduler` or an attached cell, and keep its `except`s.
"""

try:
    from slotwise_types import Decision, Late, Refused, SlotwiseError, Unavailable
except ModuleNotFoundError:
    from slotwise_client._common_copy import (  # type: ignore[assignment]
        Decision,
        Late,
        Refused,
        SlotwiseError,
        Unavailable,
    )

__all__ = ["Decision", "Late", "Refused", "SlotwiseError", "Unavailable"]

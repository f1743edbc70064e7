"""The decision step: observe, score, guard, select. `decision.py` is the way in."""

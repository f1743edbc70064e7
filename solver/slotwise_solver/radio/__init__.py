"""The scheduler of a base station's flows, which have queues and take many units.

`step.py` has the way of a slot through it. `docs/flow-rule.md` states the flow rule on one page: `rule.py`
has its steps in order, `parameters.py` its numbers, and `records.py` all that it reads and keeps.
"""

"""The flow rule: which of a base station's flows are served in a slot, and in what order.

`docs/flow-rule.md` states the rule on one page. `rule.py` has its steps in order, `parameters.py` its
numbers, and `records.py` all that it reads and keeps.
"""

"""A cell, its plan and its step. It hands a slot to `bandits` or to `radio`, or joins the two."""

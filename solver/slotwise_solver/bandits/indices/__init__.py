"""Exact indices of single arms (Whittle, POW and partial), and policy iteration at fixed prices."""

"""The fluid (Lagrangian) upper bound on what any schedule can earn, and the dual prices that go with it."""

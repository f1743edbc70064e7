"""The most that any schedule can earn, and the prices that go with it."""

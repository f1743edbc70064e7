"""Who gets what, given the values: knapsack, matching, and the allocation of units to flows."""

"""Experiments: the built-in scenarios, comparisons of policies, and the replay of traces."""

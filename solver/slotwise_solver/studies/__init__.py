"""Experiments: the built-in scenarios, comparisons and trace replay."""

"""Marks for single cases of a parametrized test."""

import pytest


def slow(*values):
    """A case that only `make test-all` runs. Leave at least one quick case of each behaviour."""
    return pytest.param(*values, marks=pytest.mark.slow)

"""Indices of single arms, and bounds for cells of them."""

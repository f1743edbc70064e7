"""Models estimated from what the cell has logged."""

"""From a cell to its plan."""

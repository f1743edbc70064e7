"""What happened in a cell: its events, and its figures for each second."""

"""What is scheduled: a cell's settings, its arms, and their tables as arrays."""

"""What both schedulers stand on: compiling, records, errors, arm kinds, a cell's settings and its memory."""

"""The base of both schedulers: compiling, records, errors, arm kinds, a cell's settings and its memory."""

"""A DCI's frequency domain resource assignment, after TS 38.214, 5.1.2.2. It shares no code with Slotwise.

An encoder raises ValueError for a grant that it cannot signal. A decoder gives back the resource blocks.
"""


def bitmap_of(units, group_sizes):
    """Type 0, from a user's units in each group. The first group is the most significant bit."""
    bitmap = 0
    for own, size in zip(units, group_sizes, strict=True):
        if own not in (0, size):
            raise ValueError(f"{own} of a group's {size} blocks")
        bitmap = bitmap << 1 | (own > 0)
    return bitmap


def blocks_of_bitmap(bitmap, group_sizes):
    bits = format(bitmap, f"0{len(group_sizes)}b")
    marks = [bit for bit, size in zip(bits, group_sizes, strict=True) for _ in range(size)]
    return [block for block, mark in enumerate(marks) if mark == "1"]


def riv_of(start, length, band, precoded=False):
    """Type 1: the resource indication value of a run, in a bandwidth part of `band` blocks."""
    if not (start >= 0 and 1 <= length <= band - start):
        raise ValueError(f"{length} blocks from {start} in {band}")
    rest = length
    for prime in (2, 3, 5):
        while rest % prime == 0:
            rest //= prime
    if precoded and rest > 1:
        raise ValueError(f"{length} blocks cannot be precoded")
    if length - 1 <= band // 2:
        return band * (length - 1) + start
    return band * (band - length + 1) + band - 1 - start


def blocks_of_riv(riv, band):
    length, start = riv // band + 1, riv % band
    if start + length > band:
        length, start = band - length + 2, band - 1 - start
    return list(range(start, start + length))

"""The commonest slots in one compiled call: the step's own kernels in its own order, with no Python between.

In a small cell, calling them one by one takes several times as long as their work. Tests hold each equal to
the general way.
"""

"""Rayleigh fading on the Extended Vehicular A profile of 3GPP TS 36.101 Annex B."""

import numpy as np
from numpy.typing import NDArray

TAP_DELAYS_NS = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
TAP_POWERS_DB = np.array([0.0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9])
BLOCK_HZ = 180e3
RAYS = 32


def eva_trace(doppler_hz: float, seed: int, blocks: int, ms: int) -> NDArray[np.float64]:
    """Gains in dB, with a row for each resource block and a column for each ms. The mean power is 1.

    Each tap is a sum of rays from all around the user, which gives it the classical Doppler spectrum.
    """
    random = np.random.default_rng(seed)
    seconds = np.arange(ms) / 1000
    powers = 10 ** (TAP_POWERS_DB / 10)
    response = np.zeros((blocks, ms), complex)
    for delay, power in zip(TAP_DELAYS_NS * 1e-9, powers / powers.sum(), strict=True):
        angles = np.pi * (np.arange(RAYS) + random.random(RAYS)) / RAYS
        turns = np.outer(doppler_hz * np.cos(angles), seconds) + random.random((RAYS, 1))
        tap = np.exp(2j * np.pi * turns).sum(axis=0) * np.sqrt(power / RAYS)
        response += np.outer(np.exp(-2j * np.pi * BLOCK_HZ * np.arange(blocks) * delay), tap)
    return np.asarray(20 * np.log10(np.abs(response)))

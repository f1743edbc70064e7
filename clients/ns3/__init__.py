"""Slotwise against the stock schedulers in ns-3's LTE stack."""

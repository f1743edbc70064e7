"""The allocation of a slot's units to flows, given what each bids."""

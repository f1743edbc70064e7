"""Schedules the downlink of srsRAN's gNB through EdgeRIC's hooks. `cli/edgeric.py` starts a run."""

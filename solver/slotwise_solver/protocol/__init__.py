"""Requests and replies, as the service and `Scheduler` both read and write them."""

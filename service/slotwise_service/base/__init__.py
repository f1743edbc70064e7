"""Errors, logging and CSV."""

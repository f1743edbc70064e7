"""Errors, logging, and the readers of CSV and JSON records."""

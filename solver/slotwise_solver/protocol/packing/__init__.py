"""Bytes that the service stores, and exchanges with an attached cell.

A change to them needs a new format version of the store, with a migration, and a new `handover.PROTOCOL`.
"""

"""Simulated arms, driven through the same decision step as the API."""

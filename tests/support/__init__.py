"""Helpers that tests in several folders share: `from support.<module> import ...`."""

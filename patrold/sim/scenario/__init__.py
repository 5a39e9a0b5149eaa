"""Scenarios: the settings of a simulated mission, and their lookup by built-in name or by file."""

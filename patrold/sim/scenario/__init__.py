"""Scenarios: the settings of a simulated mission, and how a name or a file leads to them."""

"""Soak tests: seeded faults, checks against the simulator's truth all the while, and then a demand for recovery."""

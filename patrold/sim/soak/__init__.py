"""Soak tests: missions under seeded random faults, checked throughout against the simulator's ground truth.

After the faults end, the patrol must recover within a time limit.
"""

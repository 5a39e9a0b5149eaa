"""Simulation in real time, with each daemon in its own process: the world server, and fleets for demos and tests."""

"""Missions in real time, with each daemon as a process of its own."""

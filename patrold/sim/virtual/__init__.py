"""Missions in virtual time, with all daemons in one process."""

"""Missions in virtual time, with all daemons in one process: the mission runner, its message log, deadlock trials."""

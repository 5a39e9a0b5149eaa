"""Builds patrol graphs from waypoints, from recorded trajectories, or from the map alone."""

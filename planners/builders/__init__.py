"""Patrol graphs from what people have: waypoints, recorded drives, or only a map."""

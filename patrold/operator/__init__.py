"""The operator's side: commanding a fleet, the core that records its missions, and the 3D console."""

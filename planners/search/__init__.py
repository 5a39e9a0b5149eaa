"""Path search on the drivable surface, around the current obstacles."""

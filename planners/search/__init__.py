"""Path search on the drivable surface, among whatever is in the way just now."""

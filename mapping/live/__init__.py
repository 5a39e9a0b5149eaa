"""Perception on the robot: staying localized in the prior map, and keeping up with how the site has changed."""

"""From a path and a sensor reading to a velocity that is safe to command."""

"""Motion control: turns a path and a sensor reading into a velocity that is safe to command."""

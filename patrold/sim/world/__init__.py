"""The simulated world and its ground truth: bodies, sensors, batteries, scripted events and the recorder."""

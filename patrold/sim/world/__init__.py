"""The simulated world and its ground truth: robot bodies, sensors, batteries, scripted events and the recorder.

The event loop for virtual time is here too. The subpackage `field` adds the errors and disturbances of a real site.
"""

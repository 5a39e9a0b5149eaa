"""The robot's daemon, the simulator and the command line.

Nothing heavy is imported here, so that `patrolctl` starts at once.
"""

__version__ = "0.1.0"

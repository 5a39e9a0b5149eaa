"""The programs built on `mapping`, `planners` and `protocol`: the robot's daemon, the operator's tools, the simulator.

Nothing heavy is imported here, so that `patrolctl` starts at once.
"""

__version__ = "0.2.0"

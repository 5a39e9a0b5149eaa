"""The code that runs on a robot.

`service` starts and stops the daemon. `supervisor` follows the operator's orders and runs a `Robot`, whose coroutines
(in `robot`) plan and drive. The other modules serve these with configuration, saved state, perception and alerts.
"""

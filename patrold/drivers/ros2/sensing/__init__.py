"""What the robot's messages mean: transforms, odometry, fixes, scans, and the state of the base.

Nothing here does I/O or takes a lock. A `stamp` is a time on the robot's ROS clock, and stamps are compared only with
each other. `now` and `at` are times on this machine's monotonic clock.
"""

"""The parts of scripts/ros2_trial.py.

`simulator`, `base`, `docking` and `world` run in ROS's environment, which has numpy but not patrold. `testbed`, `stops`
and `figures` run in patrold's, which has no ROS. Both sides read `layout`.
"""

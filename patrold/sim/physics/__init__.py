"""Skid-steered robots in MuJoCo that speak only ROS 2 messages over Zenoh. It needs the extra `patrold[mujoco]`."""

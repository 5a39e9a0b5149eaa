"""A MuJoCo simulation of skid-steered robots, whose only interface is ROS 2 messages over Zenoh.

It needs the extra `patrold[mujoco]`.
"""

"""The gateway: an rclpy node that carries a robot's ROS 2 topics and actions to patrold over a loopback socket.

This folder is copied to the robot as `patrold_gateway`, and runs in the robot's own ROS environment. So it uses only
Python 3.10, the standard library, and the parts of rclpy that Humble, Jazzy and Kilted share. The daemon imports
`framing`, so neither that module nor this one may import ROS.
"""

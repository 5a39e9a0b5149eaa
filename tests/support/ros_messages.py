"""ROS messages for tests."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from patrold.drivers.ros2.message_types import build, header


def quaternion(yaw=0.0, roll=0.0):
    return build("geometry_msgs/Quaternion", *Rotation.from_euler("xyz", [roll, 0, yaw]).as_quat())


def stamped(seconds, x=0.0, yaw=0.0, roll=0.0, y=0.0, frame="map"):
    pose = build("geometry_msgs/Pose", build("geometry_msgs/Point", x, y, 0), quaternion(yaw, roll))
    return build("geometry_msgs/PoseStamped", header(seconds, frame), pose)


def fix(seconds, variance=0.01, frame="map", **pose):
    covariance = np.diag([variance, variance, 0, 0, 0, 0.01]).ravel()
    uncertain = build("geometry_msgs/PoseWithCovariance", stamped(seconds, **pose).pose, covariance)
    return build("geometry_msgs/PoseWithCovarianceStamped", header(seconds, frame), uncertain)


def odometry(seconds, frame="odom", **pose):
    still = build("geometry_msgs/Twist", *[build("geometry_msgs/Vector3", 0, 0, 0)] * 2)
    twist = build("geometry_msgs/TwistWithCovariance", still, np.zeros(36))
    return build("nav_msgs/Odometry", header(seconds, frame), "base_link", fix(seconds, **pose).pose, twist)


def transform(seconds, parent, child, x=0.0, y=0.0, yaw=0.0, z=0.0, roll=0.0):
    move = build("geometry_msgs/Transform", build("geometry_msgs/Vector3", x, y, z), quaternion(yaw, roll))
    return build("tf2_msgs/TFMessage", [build("geometry_msgs/TransformStamped", header(seconds, parent), child, move)])


def laser(seconds, ranges, span=math.tau, frame="laser"):
    step, values = span / len(ranges), np.array(ranges, np.float32)
    return build(
        "sensor_msgs/LaserScan", header(seconds, frame), -span / 2, span / 2, step, 0, 0, 0.1, 12, values, values[:0]
    )


def battery(percentage, voltage=math.nan, charge=math.nan, capacity=math.nan, status=2):
    none = np.zeros(0, np.float32)
    gauges = voltage, math.nan, math.nan, charge, capacity, math.nan, percentage
    return build("sensor_msgs/BatteryState", header(0, ""), *gauges, status, 0, 0, True, none, none, "", "")

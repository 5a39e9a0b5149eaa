"""Pose-graph SLAM: from scans and odometry to a trajectory."""

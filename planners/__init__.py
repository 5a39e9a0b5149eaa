"""The robot's decision making, free of I/O: which node to visit next, by which path, and at what speed."""

from planners.graph import Node, PatrolGraph, read_graph, write_graph
from planners.knowledge import Knowledge
from planners.motion.reading import Pose, Reading, Twist
from planners.strategies.base import Strategy

__all__ = ["Knowledge", "Node", "PatrolGraph", "Pose", "Reading", "Strategy", "Twist", "read_graph", "write_graph"]

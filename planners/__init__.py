"""Decisions, as plain functions of their inputs: which node next, by which path, at what speed."""

from planners.graph import Node, PatrolGraph, read_graph, write_graph
from planners.knowledge import Knowledge
from planners.motion.reading import Pose, Reading, Twist
from planners.strategies.base import Strategy

__all__ = ["Knowledge", "Node", "PatrolGraph", "Pose", "Reading", "Strategy", "Twist", "read_graph", "write_graph"]

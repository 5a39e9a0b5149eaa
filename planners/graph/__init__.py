"""The patrol graph: places to visit, and which of them are neighbours."""

from planners.graph.files import read_graph, write_graph
from planners.graph.model import Node, PatrolGraph

__all__ = ["Node", "PatrolGraph", "read_graph", "write_graph"]

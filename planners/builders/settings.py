"""The settings of the graph builders."""

from pydantic import Field

from mapping.settings import Section


class GraphSettings(Section):
    """How a graph is made from waypoints, trajectories or the map alone."""

    max_edge: float = Field(5.0, gt=0, description="d_max: waypoints further apart are not joined directly, m")
    max_elevation: float = Field(
        30.0, gt=0, le=90, description="Waypoints on a steeper line than this are not joined directly, degrees"
    )
    paper_rule: bool = Field(False, description="Join nothing else, and leave out waypoints that are then cut off")
    node_spacing: float = Field(2.0, ge=0.3, description="The voxel that trajectories are filtered with, m")
    cover_distance: float = Field(5.0, ge=0.5, description="All reachable floor is within this drive of a node, m")

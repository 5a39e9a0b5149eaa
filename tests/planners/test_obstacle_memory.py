"""What a robot remembers of obstacles and of teammates that have fallen silent."""

import numpy as np
import pytest

from planners import Pose, Reading
from planners.navigation.obstacles.memory import ObstacleMemory
from planners.navigation.plan import Situation, TeammatePath
from protocol import Path
from tests.support.sites import TUNING, hall

pytestmark = pytest.mark.quick

PLACES = {"r2": (7.0, 4.0, 0.0), "r3": (8.0, 2.0, 0.0)}


@pytest.mark.parametrize("then", [[], ["r3"]])
def test_a_silent_teammate_is_remembered_even_if_another_joins_at_that_moment(then):
    memory = ObstacleMemory(hall().surface, TUNING.robot)
    for now, names in enumerate([["r2"], then]):
        mates = tuple(TeammatePath(name, Path(points=(PLACES[name],), cost=0, radius=0.4), 0.0) for name in names)
        reading = Reading(Pose(1.0, 4.0, 0.0, 0.0), float(now), np.empty((0, 3)), float(now), 1.0)
        memory.update(Situation(float(now), reading, None, mates))
    assert memory.last_seen(1.0)[:, :3].tolist() == [list(PLACES["r2"])]

"""What a robot remembers of obstacles and of teammates that have fallen silent."""

import numpy as np
import pytest

from planners import Pose, Reading
from planners.navigation.obstacles.memory import ObstacleMemory
from planners.navigation.obstacles.obstructions import Obstructions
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


@pytest.mark.parametrize("first", [0, 3, 5])
@pytest.mark.parametrize("stays", [slice(0, 3), slice(3, 6), slice(0, 6)])
def test_of_two_things_that_block_a_way_together_only_the_one_that_stays_is_remembered(first, stays):
    points, obstructions = np.array([(2.0, 3.25 + 0.25 * k, 0.0) for k in range(6)]), Obstructions()
    obstructions.add(0.0, tuple(points[first]), points)
    pose, remembered = Pose(0.0, 4.0, 0.0, 0.0), []
    for now in map(float, range(1, 200)):
        reading = Reading(pose, now, points[stays] - pose.position, now, 3.0)
        obstructions.update(Situation(now, reading, None, ()), points[stays])
        remembered.append(set(obstructions.points))
    left = set(map(tuple, points[stays].tolist()))
    is_dropped_whole = not remembered[0]  # most of what stopped the robot was seen to have gone
    assert all(each == (set() if is_dropped_whole else left) for each in remembered[60:])
    assert not (is_dropped_whole and tuple(points[first]) in left)

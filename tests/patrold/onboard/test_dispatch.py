"""Sending the robot that can be at a place soonest, in virtual time."""

import asyncio
import math

import pytest

from patrold.operator.fleet.commands import Commands, RobotError
from patrold.operator.fleet.connection import Operator, numbering_in_memory
from patrold.operator.fleet.dispatch import Dispatcher
from tests.support.missions import BRISK, WEST_DOCK, mission, ring_with


def watched(run, script):
    """Run the mission beside a coroutine, which gets an operator's commands and a dispatcher, and must end in time."""

    async def operate():
        operator = Operator(run.network.join(), "sim", None, "desk", numbering_in_memory("desk"))
        speaking = asyncio.create_task(operator.keep_alive())
        try:
            await script(Commands(operator, run.names), Dispatcher(operator))
        finally:
            speaking.cancel()

    tasks = []
    run.run(each_second=lambda now: round(now) == 2 and tasks.append(asyncio.create_task(operate())))
    tasks[0].result()


def distance(run, robot, place):
    return math.dist(run.world.poses[run.names.index(robot), :3], place)


def state_of(run, robot):
    return run.daemons[robot].supervisor.mission.state


def test_the_robot_that_is_there_soonest_looks_and_returns_while_the_others_cover():
    async def script(commands, dispatcher):
        sent = await dispatcher.dispatch(commands, "sw", look=40)
        assert sent.robot == "r2", "r1 is nearer, but far slower"
        assert await commands.operator.until(lambda: distance(run, "r2", place) < 0.5, 1.5 * sent.seconds + 5)
        await asyncio.sleep(38)
        assert state_of(run, "r2") == "going"
        idleness = run.robots["r3"].routine.knowledge.idleness
        ages = [idleness.age(node, asyncio.get_running_loop().time()) for node in ("se", "ne", "n")]
        assert max(ages) < 33, "the others did not cover"
        assert await commands.operator.until(lambda: state_of(run, "r2") == "patrolling", 5)

    team = {"r1": {"robot": {"max_speed": 0.1}}}
    run = mission("ring", BRISK, robots=3, duration=100, team=team, starts=["w", "se", "ne"])
    place = run.site.graph.nodes["sw"].position
    watched(run, script)


def test_two_alarms_at_once_send_two_robots():
    async def script(commands, dispatcher):
        await asyncio.sleep(3)
        sent = await asyncio.gather(*(dispatcher.dispatch(commands, place) for place in ("sw", "w")))
        assert [each.robot for each in sent] == ["r1", "r2"]

    team = {"r2": {"robot": {"max_speed": 0.1}}}
    watched(mission("ring", BRISK, robots=2, duration=15, team=team, starts=["w", "ne"]), script)


def test_no_robot_goes_that_lacks_the_charge_or_was_told_to_stand_and_each_says_why(tmp_path):
    async def script(commands, dispatcher):
        await commands.order("withdraw", ["r2"])
        await asyncio.sleep(4)
        with pytest.raises(RobotError, match="r1: it has too little charge; r2: its state is withdrawn"):
            await dispatcher.dispatch(commands, "ne")
        await commands.order("return", ["r2"])
        with pytest.raises(RobotError, match="r2: the graph has no node 'attic'"):
            await dispatcher.dispatch(commands, "attic")
        assert (await dispatcher.dispatch(commands, (-0.2, 0.2, 1.5))).robot == "r2", "a sensor on the wall"
        await commands.order("pause")
        await asyncio.sleep(2)
        before = run.world.poses.copy()
        commands.operator.give("goto", robots=["r2"], place="n", dispatch={"look": 1, "patience": 99})
        await asyncio.sleep(5)
        assert (run.world.poses == before).all(), "a dispatch lifted a pause"

    run = mission("ring", ring_with(tmp_path, docks=[WEST_DOCK]), robots=2, duration=30, team={"r1": {"charge": 0.12}})
    watched(run, script)


def test_a_robot_that_cannot_get_there_says_so_and_patrols_on():
    async def script(commands, dispatcher):
        await dispatcher.dispatch(commands, "ne")
        alerts = run.daemons["r1"].supervisor.alerts.active
        assert await commands.operator.until(lambda: ("dispatch", "r1") in alerts, 200)
        assert alerts["dispatch", "r1"].text == "it did not get to ne" and state_of(run, "r1") == "patrolling"

    crate = {"at": 0, "obstacle": mission("ring").site.graph.nodes["ne"].position, "radius": 0.8}
    watched(run := mission("ring", BRISK, robots=1, duration=200, starts=["sw"], events=[crate]), script)


def test_a_dispatch_neither_lifts_the_wait_after_a_restart_nor_brings_it_back():
    async def script(commands, dispatcher):
        await commands.order("start", site=run.daemons["r1"].supervisor.status()["site"])
        await asyncio.sleep(8)
        commands.operator.give("goto", robots=["r1"], place="n", dispatch={"look": 1, "patience": 99})
        await asyncio.sleep(2)
        assert state_of(run, "r1") == "restarted"
        await commands.order("return", ["r1"])
        await dispatcher.dispatch(commands, "n")
        await asyncio.sleep(1)
        assert state_of(run, "r1") == "going"

    restart = {"at": 5, "kill": "r1", "until": 6}
    watched(run := mission("ring", BRISK, robots=1, duration=20, events=[restart], resume_after_restart=False), script)

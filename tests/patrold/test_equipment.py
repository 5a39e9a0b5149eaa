"""The adapter for Open-RMF, the conformance test, and real daemons that ride a lift through Open-RMF's messages."""

import asyncio
import json
from contextlib import suppress

import pytest

from mapping import InputError
from mapping.building import Level
from patrold.cli import main
from patrold.drivers.ros2.message_types import type_hash
from patrold.equipment import rmf_messages as rmf
from patrold.equipment.conformance import check_equipment
from patrold.onboard.levels import LevelKeeper
from patrold.runtime.timing import ticks
from patrold.sim.realtime.loopback_fleet import LoopbackFleet
from patrold.sim.world.building import WorldEquipment
from patrold.sim.world.kinematics import STEP
from patrold.sim.world.lifts import SimulatedLift
from patrold.sim.world.virtual_time import run_in_virtual_time
from planners import Pose, Reading
from planners.graph.rules import Rules
from tests.support.buildings import LEVELS, building_mission, scenario_in, write_building
from tests.support.fleet import Fleet
from tests.support.paths import ROOT
from tests.support.waiting import wait_for


@pytest.mark.quick
def test_the_lift_messages_have_the_type_hashes_that_ros_generates_for_open_rmf():
    assert type_hash(rmf.LIFT_STATE) == "RIHS01_ce0553cd08eeeb321bdae554efdb6d2ebb2be9755df2e34895cbef55b51f4c06"
    assert type_hash(rmf.LIFT_REQUEST) == "RIHS01_e8f1e0aa4d172703d0d7840c1876448c6c5d75ab58955faf7de7dddc17c096ac"


def failures_of(site, faults=(), doors=tuple(LEVELS), levels=tuple(LEVELS)):
    async def run():
        async def turn_the_world():
            async for now in ticks(STEP):
                building.advance(now)

        world = asyncio.create_task(turn_the_world())
        findings.extend(
            await check_equipment(WorldEquipment(building, 0, lambda: 0, 1), doors, {"main": levels}, operate=True)
        )
        world.cancel()
        with suppress(asyncio.CancelledError):
            await world

    building, findings = building_mission(site).environment.building, []
    for name, fault in dict(faults).items():
        (building.doors | building.lifts)[name].faults.append(fault)
    run_in_virtual_time(run())
    assert len(findings) >= 3 and not building.lifts["main"].session
    return [f"{finding.rule}: {finding.detail}" for finding in findings if not finding.passed]


def test_the_conformance_test_passes_sound_equipment_and_names_what_is_wrong_with_other(tmp_path, monkeypatch):
    site = write_building(tmp_path)
    assert failures_of(site) == []
    for wrong, words in [
        ({"faults": {"first": "jammed"}}, "door first obeys: it is closed 20 s after"),
        ({"faults": {"main": "fire"}}, "lift main reports: it is in fire mode"),
        ({"doors": ["Ground", "first"]}, "door Ground reports: it is not heard; those heard are called 'ground'"),
        ({"levels": ["ground", "L2"]}, "lift main goes to L2"),
    ]:
        (failure,) = failures_of(site, **wrong)
        assert failure.startswith(words)
    obey = SimulatedLift.request
    monkeypatch.setattr(SimulatedLift, "request", lambda lift, asked: (setattr(lift, "session", ""), obey(lift, asked)))
    assert failures_of(site)[0].startswith("lift main keeps its session")


@pytest.mark.quick
def test_a_robot_starts_on_its_stored_level_until_the_configuration_names_another(tmp_path):
    def height(start_level):
        return LevelKeeper(file, start_level, rules, None).place(Reading(Pose(0, 0, 0, 0), 0, None, 0, 3)).pose.z

    rules = Rules(
        levels=[Level(name=name, elevation=z) for name, z in {"cellar": -3, "ground": 0, "first": 3.5}.items()]
    )
    (file := tmp_path / "level.json").write_bytes((ROOT / "tests" / "fixtures" / "level-1.json").read_bytes())
    assert [height(name) for name in (None, "cellar", None)] == [3.5, -3, 0]
    with pytest.raises(InputError, match=r"mission\.start_level is 'roof'; choose cellar"):
        height("roof")


class BuildingFleet(Fleet):
    def __init__(self, folder, scenario):
        LoopbackFleet.__init__(self, folder, scenario)


def test_a_daemon_that_is_shut_down_frees_the_lift_that_it_has_called(tmp_path):
    site = write_building(tmp_path, nodes={"hall": (4.5, 1.2)})
    with BuildingFleet(tmp_path, scenario_in(site)) as fleet:
        fleet.up()
        (lift := fleet.environment.building.lifts["main"]).faults.append("jammed")
        fleet.order(f"mission start --map {site['map']} --graph {site['graph']}")
        wait_for(lambda: lift.session, 60)
        fleet.running["r1"].terminate()
        wait_for(lambda: not lift.session, 5)


def test_real_daemons_ride_a_lift_through_open_rmfs_messages(tmp_path, capsys):
    site = write_building(tmp_path, nodes={"hall": (4.5, 1.2), "corner": (1.0, 1.0)})
    with BuildingFleet(tmp_path, scenario_in(site, robots=2, starts=["ground-hall", "ground-corner"])) as fleet:
        fleet.up()
        config = fleet.fleet.folder / "robots" / "r1" / "patrold.toml"
        assert main(["equipment", "check", f"--config={config}", f"--graph={site['graph']}", "--json"]) == 0
        assert len(json.loads(capsys.readouterr().out)) == 4
        fleet.order(f"mission start --map {site['map']} --graph {site['graph']}")
        building = fleet.environment.building
        wait_for(lambda: building.counts["rides"] and not building.lifts["main"].session, 180)
        wait_for(lambda: sorted(fleet.status(name)["pose"][2] for name in fleet.names) == [0, 3.5])
        assert sorted(fleet.world.poses[:, 2].round(2)) == [0, 3.5] and fleet.world.off_surface == 0

"""The manual's commands, configuration, links and examples."""

import asyncio
import json
import math
import re
import shlex
import socket
import sys
import threading
import time
import tomllib
from contextlib import closing, suppress

import pytest

from patrold.actions import ActionRequest, Actions, ActionSettings
from patrold.cli.parser import build_parser
from patrold.drivers import DriverSetup, driver_options, find_driver
from patrold.drivers.conformance import check_driver
from patrold.onboard.config import DaemonConfig
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.runtime.toml import load, parse_override
from patrold.sim.scenario.settings import Scenario
from planners import Pose
from planners.graph.files import parse_native
from planners.graph.schedule import Schedule
from tests.support.missions import BRISK, figures_of, mission
from tests.support.paths import ROOT
from tests.support.sites import TUNING

pytestmark = pytest.mark.quick

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(*languages):
    found = (block for page in PAGES for block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S))
    return [text for language, text in found if language in languages]


@pytest.fixture
def my_module(tmp_path, monkeypatch):
    (tmp_path / "my_module.py").write_text("\n".join(blocks("python")))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_module", None)


def test_every_command_parses_and_sets_only_keys_that_exist():
    lines = re.findall(r"^(?:\$ |sudo \S*/)?patrolctl ([^|\n]*)", "".join(blocks("sh", "console")), re.M)
    assert len(lines) > 40
    for line in lines:
        args = build_parser().parse_args(shlex.split(line, comments=True))
        if overrides := list(map(parse_override, getattr(args, "set", ()))):
            is_daemon = args.run.startswith(("fleet", "driver", "equipment"))
            model, least = (DaemonConfig, {"name": "r1"}) if is_daemon else (Scenario, {"site": {"builtin": "ring"}})
            load(model, least, overrides)


def test_every_configuration_and_graph_loads(my_module):
    for values in map(tomllib.loads, blocks("toml")):
        if "core" in values:
            CoreSettings.model_validate(values["core"])
        elif "hours" in values:
            load(Schedule, values, ())
        elif "sim" in values:
            load(Scenario, values, ())
        elif "project" not in values:
            config = load(DaemonConfig, {"name": "r1"} | values, ())
            driver_options(config.driver.kind, config.driver.options)
            assert bool(config.equipment_setup) == ("equipment" in values)
    assert [len(parse_native(text, ROOT)) for text in blocks("json")] == [2, 2, 2, 2]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_files_and_tests_that_are_named_exist(page):
    text, tests = page.read_text(), "".join(file.read_text() for file in (ROOT / "tests").rglob("*.py"))
    for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor
    for name in re.findall(r"`((?:mapping|planners|protocol|patrold|scripts|configs|tests)/[\w./-]+)[` ]", text):
        assert (ROOT / name).exists(), name
    for name in re.findall(r"`(test_\w+)`", text):
        assert f"def {name}(" in tests


def test_the_example_strategy_patrols(my_module):
    figures = figures_of(mission("ring", BRISK | {"patrol.strategy": "my_module:Nearest"}, duration=120))
    assert (figures["collisions"], figures["unvisited"]) == (0, [])


def test_the_example_action_reads_its_gauge(my_module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gauges").mkdir()
    (tmp_path / "gauges" / "boiler").write_text("2.4 bar\n")
    actions = Actions("fleet", ActionSettings(plugins={"read-gauge": "my_module:ReadGauge"}))
    assert asyncio.run(actions.perform(ActionRequest("read-gauge", "r1", "boiler", Pose(0, 0, 0, 0), 5))) == "2.4 bar"


def udp_base(line, done):
    x = y = yaw = speed = turn = until = 0.0
    driver, last = None, time.monotonic()
    while not done.wait(0.02):
        now = time.monotonic()
        with suppress(OSError):
            while True:
                command, driver = line.recvfrom(999)
                speed, turn, lifetime = json.loads(command)
                until = now + lifetime
        span, last = (now - last) * (now < until), now
        x, y, yaw = x + speed * span * math.cos(yaw), y + speed * span * math.sin(yaw), yaw + turn * span
        if driver:
            told = {"monotonic": now, "pose": [x, y, 0, yaw], "obstacles": [[4, 0, 0]]}
            line.sendto(json.dumps(told).encode(), driver)


def test_the_example_driver_passes_the_conformance_test(my_module):
    async def check(port):
        options = driver_options("my_module:UdpBase", {"port": port})
        driver = find_driver("my_module:UdpBase")(DriverSetup("fleet", "r1", TUNING.robot, options))
        return await check_driver(driver, TUNING.robot.radius, move=True)

    with closing(socket.socket(type=socket.SOCK_DGRAM)) as line:
        line.bind(("127.0.0.1", 0))
        line.setblocking(False)
        base = threading.Thread(target=udp_base, args=(line, done := threading.Event()))
        base.start()
        try:
            findings = asyncio.run(check(line.getsockname()[1]))
        finally:
            done.set()
            base.join()
    assert len(findings) > 4
    assert [finding for finding in findings if not finding.passed] == []

"""Who can and cannot move a robot of our own fleet on loopback."""

import asyncio
import json
import shutil
import stat
import tomllib
from contextlib import ExitStack

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from websockets.sync.client import connect

from mapping import InputError
from patrold.cli import main
from patrold.onboard.config import DaemonConfig
from patrold.operator.fleet.connection import Operator, connected
from patrold.operator.fleet.enrolment import add_robot, create_fleet
from patrold.operator.fleet.folder import Fleet as Folder
from patrold.runtime.credentials import check_certificate, read_signing_key
from patrold.runtime.toml import load
from protocol.fleet.orders import Order, sign
from protocol.transports.mesh import MeshTransport
from protocol.transports.settings import NodeSettings, Tls
from tests.support.console import address_of, patrolctl
from tests.support.fleet import Fleet, in_a_thread
from tests.support.paths import FIXTURES
from tests.support.waiting import wait_for


def robots_tls(folder):
    return Tls(folder / "ca.pem", folder / "robot.pem", folder / "robot.key")


def publish(endpoint, tls, orders, seconds=2.0):
    """Send orders again and again as some client. Return the names of the robots that it hears."""

    async def run():
        transport = MeshTransport(NodeSettings("test", "client", connect=(endpoint,), tls=tls))
        client = Operator(transport, "test", None)
        for signed in orders:
            await client.until(lambda: False, seconds / len(orders), repeat=signed)
        await transport.close()
        return set(client.robots)

    return asyncio.run(run())


def test_nothing_but_the_operators_fresh_order_moves_a_robot(tmp_path):
    async def orders_in_force():
        async with connected(fleet.fleet) as operator:
            await operator.sync_orders(["r1"], 10)
            return list(operator.gossip.book)

    with Fleet(tmp_path, 2, {"mission.resume_after_restart": True}) as fleet:
        fleet.up("r1")
        fleet.order("mission start r1 --builtin ring")
        overheard = asyncio.run(orders_in_force())
        fleet.moves("r1")
        fleet.order("mission stop r1")
        folder, endpoint = fleet.fleet.folder, fleet.fleet.roster.robots["r1"].endpoint
        seen = {signed.order.issuer: 99 for signed in overheard}
        start = Order(fleet="test", issuer="x", number=1, seen=seen, verb="start")
        genuine = [sign(start, read_signing_key(folder / "operator.key"))]  # only the link stands in its way
        other = create_fleet(tmp_path / "other", "test").folder
        foreign = Tls(folder / "ca.pem", other / "operator-link.pem", other / "operator-link.key")
        insider = robots_tls(folder / "robots/r2")

        assert not publish(endpoint.replace("tls/", "tcp/"), None, genuine)
        assert not publish(
            f"{endpoint}#root_ca_certificate_file={folder}/ca.pem;verify_name_on_connect=false", None, genuine
        )
        assert not publish(endpoint, foreign, genuine)
        assert publish(endpoint, insider, [sign(start, None), sign(start, Ed25519PrivateKey.generate())]) == {"r1"}
        assert publish(endpoint, insider, overheard) == {"r1"}
        assert fleet.stays_still("r1", seconds=0.5) and fleet.status("r1")["state"] == "stopped"

        fleet.kill("r1")
        fleet.up("r1")
        assert publish(endpoint, insider, overheard, seconds=3) == {"r1"}
        assert fleet.stays_still("r1", seconds=0.5) and fleet.status("r1")["state"] == "stopped"

        assert fleet.ctl("fleet retire r2")[0] == 0
        wait_for(lambda: not publish(endpoint, insider, overheard))
        assert not publish(endpoint, insider, genuine)
        assert fleet.status("r1")["state"] == "stopped"

        publish(endpoint, Tls(folder / "ca.pem", folder / "operator-link.pem", folder / "operator-link.key"), genuine)
        fleet.moves("r1")  # so the checks above could have failed
        assert "PRIVATE" not in fleet.log("r1")


def test_orders_status_and_team_messages_hop_between_robots_with_no_link(tmp_path):
    with Fleet(tmp_path, 3) as fleet:
        robots = fleet.fleet.roster.robots
        fleet.start("r3", f"network.connect=['{robots['r2'].endpoint}']")
        fleet.up("r1", "r2")
        file = fleet.fleet.folder / "fleet.toml"  # the operator, too, reaches r1 alone
        file.write_text(
            file.read_text()
            .replace(robots["r2"].endpoint, robots["r1"].endpoint)
            .replace(robots["r3"].endpoint, robots["r1"].endpoint)
        )
        fleet.becomes("r3", "stopped")
        assert fleet.order("mission start --builtin ring")["r3"]["state"] == "patrolling"
        wait_for(lambda: fleet.status("r1")["teammates"] == 2)


def test_keys_are_private_and_a_robot_gets_none_but_its_own(tmp_path):
    fleet = ["--fleet", str(tmp_path / "f")]
    assert main(["fleet", "init", *fleet]) == main(["fleet", "add-robot", "a", "--address=10.0.0.5", *fleet]) == 0
    keys = [path for path in tmp_path.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys} == {0o600}
    assert [path.name for path in keys if "robots" in path.parts] == ["robot.key"]
    assert tomllib.loads((tmp_path / "f/robots/a/patrold.toml").read_text())["network"]["listen"] == [
        "tls/0.0.0.0:7450"
    ]
    before = (tmp_path / "f/ca.key").read_bytes()
    for words in (
        "init",
        "add-robot a --address=b",
        "add-robot b --address=10.0.0.5",
        "add-robot ../b --address=c --set=name=b",
    ):
        assert main(["fleet", *words.split(), *fleet]) == 2
    assert main(["fleet", "add-robot", "b", "--address=b", "--set=driver.topic=x", *fleet]) == 2
    assert (tmp_path / "f/ca.key").read_bytes() == before
    assert [path.name for path in (tmp_path / "f/robots").iterdir()] == ["a"]
    with pytest.raises(InputError, match="not the key of"):
        check_certificate(tmp_path / "f/ca.pem", tmp_path / "f/robots/a/robot.pem", tmp_path / "f/ca.key")


def test_a_fleet_file_of_format_1_opens_whole(tmp_path):
    shutil.copy(FIXTURES / "fleet-1.toml", tmp_path / "fleet.toml")
    roster = Folder.open(tmp_path).roster
    assert (roster.robots["r1"].endpoint, roster.retired) == ("tls/r1.example:7450", ("r2-0a1b2c3d",))


SECURITY = dict.fromkeys(("authority", "certificate", "key", "operator"), "file")


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"network": {"listen": ["tcp/0.0.0.0:7450"]}}, "network.insecure = true"),
        ({"network": {"connect": ["tcp/127.0.0.1.example:7450"]}}, "beyond loopback"),
        ({"network": {"listen": ["udp/[::]:7450"]}}, "beyond loopback"),
        ({"network": {"listen": ["tls/0.0.0.0:7450"]}}, "needs credentials"),
        ({"network": {"listen": ["tls/0.0.0.0:7450#enable_mtls=false"]}, "security": SECURITY}, "no endpoint"),
        ({"security": SECURITY}, "would let in peers with no certificate"),
        ({"metrics": {"port": 9100, "host": "0.0.0.0"}}, "metrics.insecure"),
    ],
)
def test_an_open_door_must_be_asked_for_in_so_many_words(values, complaint):
    with pytest.raises(InputError, match=complaint):
        load(DaemonConfig, {"name": "r1"} | values, ())
    assert load(DaemonConfig, {"name": "r1", "network": {"listen": ["tcp/0.0.0.0:7450"], "insecure": True}}, ())


def test_a_core_that_is_running_cuts_off_a_robot_as_soon_as_it_is_retired(tmp_path):
    async def run():
        endpoint, tls = fleet.reserve_core_endpoint(), robots_tls(tmp_path / "robots" / "r1")
        async with connected(fleet, listen=endpoint) as core, connected(fleet) as operator:
            link = MeshTransport(NodeSettings("f", "r1", (), (endpoint,), tls))
            robot = Operator(link, "f", None, "r1")
            speaking = asyncio.create_task(robot.keep_alive())
            assert await operator.until(lambda: "r1" in operator.gossip.peers, 30)
            signed = operator.give("retire", certificates=fleet.without("r1").roster.retired)
            assert await operator.until(lambda: signed in core.gossip.book, 30, repeat=signed)
            await asyncio.sleep(0.3)
            heard = core.gossip.peers["r1"]
            assert not await core.until(lambda: core.gossip.peers["r1"] is not heard, 2.5)
            speaking.cancel()
            await link.close()

    add_robot(create_fleet(tmp_path, "f"), "r1", "127.0.0.1:1", (), "/bin/false")
    fleet = Folder.open(tmp_path)
    asyncio.run(run())


def test_a_console_that_is_open_when_its_key_is_retired_commands_no_more(tmp_path):
    def order(socket, verb):
        socket.send(json.dumps({"id": 1, "action": "order", "arguments": {"verb": verb}}))
        return next(message for text in socket if "id" in (message := json.loads(text)))

    with Fleet(tmp_path, 1) as fleet, ExitStack() as stack:
        where, laptop, sockets = f"--fleet={fleet.fleet.folder}", tmp_path / "laptop", {}
        assert in_a_thread(["fleet", "add-operator", "laptop", f"--out={laptop}", where]) == 0
        assert not (laptop / "ca.key").exists()
        folders = {"laptop": laptop, "operator": fleet.fleet.folder}
        consoles = {
            name: stack.enter_context(patrolctl("console", "--port=0", "--fleet", at)) for name, at in folders.items()
        }
        fleet.up()
        fleet.order("mission start --builtin ring")
        for name, console in consoles.items():
            host = address_of(console).split("/")[2]
            socket = connect(f"ws://{host}/socket", origin=f"http://{host}", proxy=None, max_queue=None)
            sockets[name] = stack.enter_context(socket)
        for name, socket in sockets.items():
            order(socket, "pause")
            fleet.becomes("r1", "paused")
            fleet.order(f"fleet retire {name}")
            assert "its key was retired" in order(socket, "resume")["problem"]
            assert fleet.stays_still(seconds=0.5)
            fleet.order("mission resume")
        assert in_a_thread(["estop", f"--fleet={laptop}", "--timeout=2"]) != 0, "a new program got in with that key"
        assert fleet.status("r1")["state"] == "patrolling"

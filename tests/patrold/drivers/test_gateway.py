"""The gateway. Most tests run it on real ROS 2, which `scripts/setup_ros` installs; PATROLD_ROS names the distro."""

import ast
import asyncio
import io
import itertools
import math
import shutil
import signal
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from PIL import Image

from mapping.files import InputError
from patrold.drivers.ros2.camera import take_picture
from patrold.drivers.ros2.gateway import framing
from patrold.drivers.ros2.gateway.outbox import Outbox
from patrold.drivers.ros2.options import Ros2Options
from patrold.equipment import EquipmentSetup
from patrold.equipment.conformance import check_equipment
from patrold.equipment.rmf import RmfEquipment, RmfOptions
from patrold.sim.realtime import namespaces
from tests.support.paths import ROOT
from tests.support.ros2_gateway import DISTRO, FAR, GATEWAY, ROS, Client, Peer, Ros
from tests.support.waiting import wait_for

needs_actions = pytest.mark.skipif(
    not (ROS / "installed-interfaces").exists(), reason=f"its message types need `scripts/setup_ros {DISTRO}`"
)
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    if not (ROS / "installed-wheels").exists():
        pytest.skip(f"ROS 2 needs `scripts/setup_ros {DISTRO}`")
    with ExitStack() as stack:
        try:
            stack.enter_context(namespaces.hosts([]))
        except (OSError, InputError) as error:
            pytest.skip(f"ROS 2 needs a network namespace: {error}")
        yield Ros(tmp_path_factory.mktemp("ros"), stack)


@pytest.fixture(scope="module")
def port(ros):
    """A gateway whose own timeout is long, so that a busy machine expires no command."""
    return ros.gateway("--command-timeout=10", "--ros-args", "--log-level", "warn")[1]


@pytest.fixture(scope="module")
def peer(ros):
    return Peer(ros)


@pytest.fixture
def connect(port, peer):
    with ExitStack() as stack:

        def connect(port=port, **options):
            stack.callback((client := Client(port, **options)).close)
            return client

        yield connect


@pytest.fixture
def client(connect):
    return connect()


@pytest.fixture
def topic():
    return f"/t{next(NUMBERS)}"


@pytest.fixture
def action(peer, topic):
    peer.call("serve_nav2", f"{topic}/dock_robot")
    return f"{topic}/dock_robot"


def subscribe(client, topic, **fields):
    client.send("subscribe", topic=topic, **{"types": ["std_msgs/String"], "period": 0.0} | fields)


def publish_until_heard(client, peer, name, text):
    wait_for(lambda: peer.call("publish", name, text) or text in client.texts())


def start_driving(client, peer, topic, kind="Twist", **fields):
    peer.call("listen", topic, kind)
    wait_for(lambda: client.drive(topic, 0.5, stamped=kind != "Twist", **fields) and peer.seen(topic, speed=0.5))


def zeros(peer, topic, since):
    return [each for each in peer.seen(topic, speed=0.0, turn_rate=0.0) if each["at"] >= since]


def falls_silent(peer, topic):
    return wait_for(lambda: time.monotonic() - peer.seen(topic)[-1]["at"] > 0.35, within=20)


def send_goal(client, action, dock, number=1, lasting=FAR, **fields):
    goal = {"type": "nav2_msgs/DockRobot", "fields": {"dock_id": dock, "max_staging_time": 5}} | fields
    client.send("goal", id=number, action=action, expires=time.monotonic() + lasting, **goal)


def outcome(client, number=1):
    return wait_for(lambda: [each for each in client.got("goal", id=number) if each["state"] != "active"])[0]


def drain(outbox):
    frames = []
    outbox.forward({"op": "message", "topic": "/end", "latched": False}, b"end", durable=False)
    while (payload := outbox.take()[1]) != b"end":
        frames.append(payload)
    return frames


@pytest.mark.quick
def test_frames_have_the_documented_layout_and_survive_short_reads():
    class Trickle(io.BytesIO):
        def read(self, count):
            return super().read(min(count, 3))

    frame = framing.pack({"op": "x"}, b"\0\1")
    assert frame == b'\x0a\0\0\0\x02\0\0\0{"op":"x"}\0\1'
    stream = Trickle(frame * 2)
    assert [framing.read_frame(stream) for _ in range(2)] == [({"op": "x"}, b"\0\1")] * 2
    for length in range(len(frame)):
        with pytest.raises(EOFError):
            framing.read_frame(io.BytesIO(frame[:length]))


@pytest.mark.quick
@pytest.mark.parametrize("header", [b"", b"{", b"[]", b"{}", b'{"op":1}', b"\xff", b"[" * 10**5], ids=range(7))
def test_a_malformed_header_is_refused(header):
    with pytest.raises(ValueError, match="header"):
        framing.read_frame(io.BytesIO(struct.pack("<II", len(header), 0) + header))


@pytest.mark.quick
@pytest.mark.parametrize("lengths", [(2**31, 0), (10, framing.MAX_PAYLOAD_BYTES + 1)])
def test_a_long_frame_is_refused_before_it_is_read(lengths):
    with pytest.raises(ValueError, match="too long"):
        framing.read_frame(io.BytesIO(struct.pack("<II", *lengths)))


@pytest.mark.quick
def test_the_source_needs_only_python_3_10_and_ros():
    ros = {"rclpy", "launch", "action_msgs", "geometry_msgs", "std_msgs", "unique_identifier_msgs"}
    imported = {}
    for path in GATEWAY.glob("*.py"):
        names = imported[path.stem] = set()
        for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 10))):
            if isinstance(node, ast.Import):
                names |= {each.name.partition(".")[0] for each in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                names.add("." * node.level + (node.module or "").partition(".")[0])
    assert set().union(*imported.values()) - (sys.stdlib_module_names - {"tomllib"}) == ros
    assert not (imported["__init__"] | imported["framing"]) & ros


@pytest.mark.quick
def test_a_flood_displaces_neither_other_topics_nor_latched_messages():
    outbox = Outbox()

    def add(topic, payload, latched=False, durable=False):
        outbox.forward({"op": "message", "topic": topic, "latched": latched}, payload, durable=durable)

    add("/battery", b"rare")
    add("/pose", b"history", latched=True, durable=True)
    add("/tf_static", b"late", durable=True)
    for k in range(1000):
        add("/scan", b"scan %d" % k)
        add("/pose", b"pose %d" % k, durable=True)
        add("/tf_static", b"repeated", durable=True)
    for _ in range(10):
        add("/cloud", bytes(5 * 2**20))
    kept = drain(outbox)
    assert {b"rare", b"history", b"late", b"repeated", b"scan 999", b"pose 999"} <= set(kept)
    assert len(kept) < 300
    assert sum(map(len, kept)) < 6 * 2**20


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_the_unit_is_valid():
    command = ["systemd-analyze", "verify", "--recursive-errors=no", GATEWAY / "patrold-gateway.service"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_it_introduces_itself_and_beats(client):
    (hello,) = client.got("hello", version=1, domain=0, distro=DISTRO, rmw="rmw_fastrtps_cpp")
    assert client.frames[0] is hello
    assert hello["clock"] <= wait_for(lambda: client.got("beat"))[0]["clock"] <= time.monotonic()


@pytest.mark.parametrize(
    "data", [framing.pack({"op": "graph"}), framing.pack({"op": "hello", "version": 2}), b"\xff" * 8], ids=range(3)
)
def test_a_stranger_is_told_so_and_dropped(connect, data):
    client = connect(hello=False)
    client.socket.sendall(data)
    assert client.ended.wait(60)
    assert [each["op"] for each in client.frames] == ["error"]


def test_invalid_requests_are_answered_and_do_no_harm(client, topic):
    drive = {"topic": topic, "stamped": True, "speed": 1, "turn_rate": 0, "expires": FAR}
    requests = [
        ("fly", {}),
        ("subscribe", {"topic": "relative", "types": ["std_msgs/String"]}),
        ("subscribe", {"topic": topic, "types": "std_msgs/String"}),
        ("subscribe", {"topic": topic, "types": ["os/Path"]}),
        ("subscribe", {"topic": topic, "types": ["absent_msgs/Thing"]}),
        ("say", {"topic": topic, "text": "\ud800", "expires": FAR}),
        ("goal", {"id": "one", "action": topic, "type": "nav2_msgs/DockRobot", "expires": FAR}),
        *(("drive", drive | {"speed": speed}) for speed in (math.inf, 10**400, "1", None)),
        *(("drive", drive | {"stamp": stamp}) for stamp in (-1, 1e18)),
    ]
    for op, fields in requests:
        client.send(op, **fields)
    client.graph()
    assert len(client.got("error")) == len(requests)
    assert any("install absent_msgs" in each["text"] for each in client.got("error", topic=topic))


def test_publishers_of_every_kind_are_heard_once_as_they_appear(client, peer, topic):
    subscribe(client, topic)
    kinds = {f"{topic} {kind}": kind for kind in [(True, False), (False, False), (True, True), (False, True)]}
    for name, kind in kinds.items():
        peer.call("advertise", name, topic, "String", *kind)
        publish_until_heard(client, peer, name, name)
    for name in kinds:
        peer.call("publish", name, f"once {name}")
    for _ in range(3):
        peer.call("publish", name, "thrice")
    wait_for(lambda: client.texts().count("thrice") >= 3)
    publish_until_heard(client, peer, name, "last")
    assert sorted(text for text in client.texts() if "once" in text) == sorted(f"once {name}" for name in kinds)


def test_each_client_gets_the_history_of_two_latched_publishers(connect, peer, topic):
    for name in ("laser", "wheels"):
        peer.call("advertise", name, topic, "String", True, True)
        peer.call("publish", name, name)
    for client in (connect(), connect()):
        subscribe(client, topic)
        wait_for(lambda client=client: len(client.texts()) >= 2)
        assert sorted(client.texts(latched=True, topic=topic, type="std_msgs/String")) == ["laser", "wheels"]
    wait_for(lambda: peer.call("publish", "laser", f"live {next(NUMBERS)}") or client.texts(latched=False))


def test_a_publisher_that_returns_with_another_type_is_followed(client, peer, topic):
    subscribe(client, topic, types=["absent_msgs/Thing", "std_msgs/Bool", "std_msgs/String"])
    peer.call("advertise", topic, topic, "String", True, False)
    publish_until_heard(client, peer, topic, "first")
    peer.call("withdraw", topic)
    peer.call("advertise", topic, topic, "Bool", False, False)
    wait_for(lambda: peer.call("publish", topic, True) or client.got("message", type="std_msgs/Bool"))
    assert not client.got("error")


def test_a_period_thins_a_topic(client, peer, topic):
    subscribe(client, topic, period=0.2)
    peer.call("advertise", topic, topic, "String", False, False)
    wait_for(lambda: peer.call("publish", topic, "tick") or len(client.texts()) >= 3)
    assert all(b["at"] - a["at"] >= 0.2 for a, b in itertools.pairwise(client.got("message")))


def test_a_frozen_client_holds_nobody_up_and_wakes_to_the_newest(connect, peer, topic):
    frozen, other, commands = connect(), connect(), f"{topic}/cmd_vel"
    peer.call("advertise", topic, topic, "String", True, False)
    for client in (frozen, other):
        subscribe(client, topic)
        publish_until_heard(client, peer, topic, "ready")
    start_driving(frozen, peer, commands)
    frozen.awake.clear()
    for k in range(100):
        peer.call("publish", topic, f"cloud {k}", 50_000)
    wait_for(lambda: "cloud 99" in other.texts())
    expires = frozen.drive(commands, 0.5, lasting=0.1)
    wait_for(lambda: zeros(peer, commands, expires))
    frozen.awake.set()
    wait_for(lambda: "cloud 99" in frozen.texts())
    assert sum("cloud" in text for text in frozen.texts()) < 50


def test_zeros_follow_an_expired_command_until_the_client_goes_quiet(client, peer, topic):
    start_driving(client, peer, topic, "TwistStamped", stamp=100.0, turn_rate=-0.25)
    assert peer.seen(topic, speed=0.5, turn_rate=-0.25, stamp=100.0, frame="base_link")
    expires = client.drive(topic, 0.25, lasting=0.3, stamped=True, stamp=200.0)
    wait_for(lambda: len(zeros(peer, topic, 0)) >= 3)
    assert zeros(peer, topic, 0) == zeros(peer, topic, expires)
    stamps = [each["stamp"] for each in zeros(peer, topic, 0)]
    assert 200 <= stamps[0] < stamps[1] < stamps[2] < 260
    client.send("quiet")
    falls_silent(peer, topic)


@pytest.mark.parametrize("ending", ["late", "nan", "quiet", "disconnect", "other topic"])
def test_the_base_is_never_left_with_a_velocity(client, peer, topic, ending):
    start_driving(client, peer, topic)
    {
        "late": lambda: client.drive(topic, 0.75, lasting=-1),
        "nan": lambda: client.drive(topic, math.nan),
        "quiet": lambda: client.send("quiet"),
        "disconnect": client.close,
        "other topic": lambda: client.drive(f"{topic}/other", 0.75),
    }[ending]()
    wait_for(lambda: peer.seen(topic)[-1]["speed"] == 0, within=9)  # before the gateway's own timeout
    assert {each["speed"] for each in peer.seen(topic)} == {0.5, 0.0}
    if ending == "disconnect":
        falls_silent(peer, topic)


def test_a_client_that_returns_is_not_fought_by_its_old_zeros(connect, peer, topic):
    old, new = connect(), connect()
    start_driving(old, peer, topic)
    old.close()
    wait_for(lambda: zeros(peer, topic, 0))
    wait_for(lambda: new.drive(topic, 0.75) and len(peer.seen(topic, speed=0.75)) >= 6)
    assert not zeros(peer, topic, peer.seen(topic, speed=0.75)[0]["at"])


def test_the_type_of_the_commands_can_change(client, peer, topic):
    client.drive(topic, 0.25, stamped=False)
    start_driving(client, peer, topic, "TwistStamped")
    assert not client.got("error")


def test_velocities_are_held_back_while_a_request_on_a_topic_lasts(client, peer, topic):
    peer.call("listen", f"{topic}/dock", "String")
    start_driving(client, peer, topic)

    def say(lasting):
        client.send("say", topic=f"{topic}/dock", text="dock west", expires=time.monotonic() + lasting)

    wait_for(lambda: say(FAR) or peer.seen(f"{topic}/dock", text="dock west"))
    falls_silent(peer, topic)
    assert len(wait_for(lambda: zeros(peer, topic, 0))) == 1
    say(0.1)
    wait_for(lambda: len(zeros(peer, topic, 0)) >= 3)


def test_the_graph_has_the_endpoints_of_other_nodes_only(client, peer, topic):
    client.send("advertise", topic=topic, stamped=False)
    peer.call("listen", topic, "Twist")
    peer.call("advertise", topic, f"{topic}/scan", "String", False, False)
    expected = [
        {"topic": topic, "type": "geometry_msgs/Twist", "role": "subscriber", "node": "/peer"},
        {"topic": f"{topic}/scan", "type": "std_msgs/String", "role": "publisher", "node": "/peer"},
    ]
    wait_for(lambda: [each for each in client.graph() if f"{each['topic']}/".startswith(f"{topic}/")] == expected)
    assert not {"/rosout", "/parameter_events"} & {each["topic"] for each in client.graph()}
    assert not peer.seen(topic)


def test_a_taken_port_gives_one_line(ros, port, client):
    second, _ = ros.gateway(port=port, stderr=subprocess.PIPE)
    (line,) = second.communicate(timeout=60)[1].splitlines()
    assert f"cannot listen on 127.0.0.1:{port}" in line
    assert second.returncode == 1


def test_its_own_timeout_ends_a_long_command_and_a_signal_ends_it_cleanly(ros, connect, peer, topic):
    process, port = ros.gateway(stderr=subprocess.PIPE)
    start_driving(connect(port), peer, topic)
    wait_for(lambda: peer.seen(topic)[-1]["speed"] == 0, within=9)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 0


@needs_actions
def test_the_outcome_of_each_goal_is_reported(client, peer, action):
    peer.call("serve_create3", f"{action}/dock", f"{action}/undock")
    server = {"topic": action, "type": "nav2_msgs/DockRobot", "role": "action", "node": "/peer"}
    wait_for(lambda: server in client.graph())
    cases = [
        (action, "succeed", {}, "succeeded", ""),
        (action, "reject", {}, "failed", "rejected"),
        (action, "abort", {}, "failed", "905"),
        (action, "miss", {}, "failed", "906"),
        (action, 7, {}, "failed", "dock_id"),
        (action, "", {"type": "nav2_msgs/NavigateToPose"}, "failed", "only docking goals"),
        (action, "", {"type": "opennav_docking_msgs/DockRobot"}, "failed", "install opennav_docking_msgs"),
        (f"{action}/dock", "", {"type": "irobot_create_msgs/Dock", "fields": {}}, "failed", "not docked"),
        (f"{action}/undock", "", {"type": "irobot_create_msgs/Undock", "fields": {}}, "succeeded", ""),
        (f"{action}/absent", "", {}, "failed", "no server"),
    ]
    for number, (name, dock, fields, state, text) in enumerate(cases):
        send_goal(client, name, dock, number, **fields)
        ended = outcome(client, number)
        assert (ended["state"], text in ended["text"]) == (state, True), ended
        send_goal(client, name, dock, number, **fields)
    assert [each["dock"] for each in peer.seen(action)] == ["succeed", "reject", "abort", "miss"]


@needs_actions
@pytest.mark.parametrize("ending", ["expiry", "drive", "quiet", "disconnect", "shutdown"])
def test_a_goal_is_cancelled_on_any_stop(ros, port, connect, peer, topic, action, ending):
    if ending == "shutdown":
        process, port = ros.gateway("--command-timeout=10")
    client = connect(port)
    start_driving(client, peer, topic)
    wait_for(lambda: send_goal(client, action, "west") or client.got("goal", state="active"))
    wait_for(lambda: zeros(peer, topic, 0))
    {
        "expiry": lambda: send_goal(client, action, "west", lasting=0.1),
        "drive": lambda: client.drive(topic, 0.0, lasting=0.1),
        "quiet": lambda: client.send("quiet"),
        "disconnect": client.close,
        "shutdown": lambda: process.terminate(),
    }[ending]()
    wait_for(lambda: peer.seen(action, event="cancelled"), within=9)  # before the gateway's own timeout
    assert len(peer.seen(action, event="requested")) == 1
    if ending in ("expiry", "drive", "quiet"):
        assert outcome(client)["state"] == "cancelled"
    if ending == "quiet":
        falls_silent(peer, topic)
        assert len(zeros(peer, topic, 0)) == 1
    else:
        wait_for(lambda: len(zeros(peer, topic, 0)) >= 2)


@needs_actions
@pytest.mark.parametrize("dock", ["slow", "stubborn"])
def test_a_goal_that_is_hard_to_cancel_ends_before_the_next_is_sent(client, peer, action, dock):
    send_goal(client, action, dock)
    wait_for(lambda: peer.seen(action, event="requested"))
    send_goal(client, action, "succeed", number=2)
    assert (outcome(client, 1)["state"], outcome(client, 2)["state"]) == ("cancelled", "succeeded")
    assert [each["event"] for each in peer.seen(action)] == ["requested", "cancelled", "requested"]


@needs_actions
def test_a_goal_fails_when_its_server_goes(ros, connect, topic):
    (doomed := Peer(ros)).call("serve_nav2", topic)
    client = connect(ros.gateway("--command-timeout=10")[1])  # this one goes on cancelling for a minute
    send_goal(client, topic, "west")
    wait_for(lambda: client.got("goal", state="active"))
    doomed.process.terminate()
    wait_for(lambda: send_goal(client, topic, "west") or client.got("goal", state="failed"))
    assert "has gone" in outcome(client)["text"]


def test_a_photo_is_taken_from_a_raw_stream_without_disturbing_the_drive(port, peer, client, topic):
    peer.call("listen", topic, "Twist")
    peer.call("film", f"{topic}_image")
    client.drive(topic, 0.3)
    wait_for(lambda: client.drive(topic, 0.3) and peer.seen(topic, speed=0.3))
    options = Ros2Options(middleware="gateway", connect=[f"tcp/127.0.0.1:{port}"], image_topic=f"{topic}_image")
    with ThreadPoolExecutor(1) as pool:  # DDS loses most frames this large, so the wait can outlast one command
        photo = pool.submit(take_picture, options, "camera", 55)
        wait_for(lambda: client.drive(topic, 0.3) and photo.done())
    picture = Image.open(io.BytesIO(photo.result()))
    peer.call("stop_filming", f"{topic}_image")
    time.sleep(0.3)
    assert (picture.size, picture.getpixel((600, 400))) == ((640, 480), (200, 0, 0))
    assert not peer.seen(topic, speed=0.0)


@needs_actions
def test_open_rmfs_doors_and_lifts_pass_the_conformance_test_through_the_gateway(ros, port):
    async def check():
        equipment = RmfEquipment(EquipmentSetup("f", "r1", RmfOptions(connect=[f"tcp/127.0.0.1:{port}"])))
        return await check_equipment(equipment, ["door0", "door39"], {"main": ["L2", "L1"]}, operate=True, patience=60)

    ros.run("-P", ROOT / "tests" / "support" / "rmf_adapters.py")
    findings = asyncio.run(check())
    assert len(findings) == 10 and [finding for finding in findings if not finding.passed] == []

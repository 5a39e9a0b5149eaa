"""Photos: from a camera to the robot's disk, and through a core into the report."""

import asyncio
import base64
import io
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import zenoh
from PIL import Image

from patrold.actions import ActionRequest
from patrold.drivers.ros2.camera import take_picture
from patrold.drivers.ros2.message_types import build, encode, header
from patrold.drivers.ros2.options import Ros2Options
from patrold.onboard.photos import Photos
from patrold.onboard.snapshot import snapshot
from patrold.operator.fleet.enrolment import create_fleet
from patrold.runtime.endpoints import free_endpoints
from planners import Pose
from protocol.transports.zenoh import close_in_time, zenoh_config
from tests.support.missions import mission, ring_with
from tests.support.recording import recorded, report

RED_AND_BLUE = np.repeat(np.array([[[200, 0, 0]] * 16 + [[0, 0, 200]] * 16], np.uint8), 8, axis=0)


def as_file(pixels, kind="PNG"):
    Image.fromarray(pixels).save(file := io.BytesIO(), kind)
    return file.getvalue()


def pixels_of(data):
    return np.array(Image.open(io.BytesIO(data)).convert("RGB"))


def raw(encoding, pixels):
    rows = np.pad(pixels.reshape(8, -1), ((0, 0), (0, 4)))  # a row may be longer than its pixels
    return build("sensor_msgs/Image", header(1, "camera"), 8, 32, encoding, 0, rows.shape[1], rows.ravel())


@pytest.mark.parametrize(
    "message",
    [
        raw("rgb8", RED_AND_BLUE),
        raw("bgra8", np.dstack([RED_AND_BLUE[..., ::-1], np.ones((8, 32), np.uint8)])),
        build(
            "sensor_msgs/CompressedImage", header(1, "camera"), "png", np.frombuffer(as_file(RED_AND_BLUE), np.uint8)
        ),
        raw("32FC1", np.zeros((8, 128), np.uint8)),
    ],
    ids=["rgb8", "bgra8", "compressed", "depth"],
)
def test_a_picture_comes_from_a_ros_topic_in_its_true_colours(message):
    def stream():
        while not done.wait(0.05):
            router.put("camera/image", encode(message))

    (endpoint,), done = free_endpoints(1), threading.Event()
    router, options = (
        zenoh.open(zenoh_config("router", [endpoint], ())),
        Ros2Options(middleware="ros2dds", connect=[endpoint], image_topic="camera/image"),
    )
    (camera := threading.Thread(target=stream)).start()
    try:
        if getattr(message, "encoding", "") == "32FC1":
            with pytest.raises(ValueError, match="32FC1; set driver"):
                take_picture(options, "test", 20)
            with pytest.raises(OSError, match="no image came on /other"):
                take_picture(options.model_copy(update={"image_topic": "other"}), "test", 0.5)
        else:
            assert (pixels_of(take_picture(options, "test", 20)) == RED_AND_BLUE).all()
    finally:
        done.set()
        camera.join()
        close_in_time(router)


@contextmanager
def network_camera():
    class Camera(BaseHTTPRequestHandler):
        def do_GET(self):
            is_let_in = self.headers["Authorization"] == f"Basic {base64.b64encode(b'guard:s@cret').decode()}"
            self.send_response(200 if is_let_in else 401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.end_headers()
            self.wfile.write(as_file(RED_AND_BLUE) * is_let_in)

    with HTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_picture_comes_from_a_snapshot_address_whose_password_no_message_shows():
    with network_camera() as host:
        assert (pixels_of(asyncio.run(snapshot(f"http://guard:s%40cret@{host}/still", 20))) == RED_AND_BLUE).all()
        with pytest.raises(OSError, match=f"the camera at {host} gave no picture: .*401") as failure:
            asyncio.run(snapshot(f"http://guard:wrong@{host}/still", 20))
    assert "wrong" not in str(failure.value)


def test_the_robot_keeps_its_newest_photos_within_its_limit_and_refuses_what_is_no_picture(tmp_path):
    async def camera(_timeout):
        return pictures.pop(0)

    async def take_all():
        for _ in range(6):
            await photos.take(request)
        with pytest.raises(ValueError, match="not a whole JPEG or PNG"):
            await photos.take(request)

    noise, refs = np.random.default_rng(1).integers(0, 255, (6, 100, 2000, 3), np.uint8), []
    pictures, request = (
        [*map(as_file, noise), b"<html>Log in</html>"],
        ActionRequest("photo", "r1", "gate", Pose(0, 0, 0, 0), 5),
    )
    photos = Photos(camera, tmp_path, 100_000, SimpleNamespace(add=lambda _, node, photo: refs.append(photo)))
    asyncio.run(take_all())
    assert 50_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000
    assert photos.find(refs[0].digest) is None and photos.find("../x") is None
    assert photos.find(refs[-1].digest).ref == refs[-1] and Image.open(photos.find(refs[-1].digest).path).width == 1280


@pytest.mark.parametrize("limits", [{}, {"photo_megabytes": 0.012}, {"photo_days": 110 / 86400}])
def test_photos_reach_a_late_core_and_the_report_within_the_limits_and_a_changed_one_does_not(tmp_path, capsys, limits):
    create_fleet(tmp_path, "sim")
    keys = ring_with(tmp_path, {name: {"action": "photo", "heading": 45} for name in ("sw", "ne")})
    recorded(tmp_path, mission("ring", keys, robots=1, duration=170, loss=0.05), 100, **limits)
    summary, rows = report(tmp_path, capsys, 2, 100)
    taken, kept = [row["result"][6:] for row in rows if row["ok"] == "1"], list((tmp_path / "out").glob("photos/*"))
    assert len(taken) == summary["photos"] >= 3
    if limits:
        assert {path.name[:8] for path in kept} < set(taken) and taken[0] not in {path.name[:8] for path in kept}
        return
    assert {path.name[:8] for path in kept} == set(taken) and pixels_of(kept[0].read_bytes()).std() > 10
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == len(taken)
    with closing(sqlite3.connect(tmp_path / "core.db")) as database, database:
        database.execute("UPDATE photo_files SET data = ?", [as_file(RED_AND_BLUE, "JPEG")])
    report(tmp_path, capsys, 2, 100)
    assert "<img" not in (tmp_path / "out" / "report.html").read_text()

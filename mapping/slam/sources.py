"""Sources of scans for SLAM: a folder of files, or a bag. Each can be iterated twice, to match and then to map."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.files import InputError
from mapping.formats import SCAN_READERS, read_points, ros_messages
from mapping.formats.bags import Bag
from mapping.formats.tracks import POSE_KINDS
from mapping.formats.trajectory import read_tum
from mapping.kernels import Floats
from mapping.slam.ekf import WheelImuOdometry


class Scan(NamedTuple):
    name: str
    time: float
    points: Floats
    odometry: Floats | None
    """The sensor's pose according to odometry, if there is any."""


@dataclass
class Track:
    times: Floats
    poses: Floats

    def at(self, time: float) -> Floats | None:
        """Interpolate the pose at a time. Return `None` if that is more than a second outside the track."""
        if not len(self.times) or not self.times[0] - 1 <= time <= self.times[-1] + 1:
            return None
        k = int(np.clip(np.searchsorted(self.times, time), 1, len(self.times))) - 1
        if k + 1 == len(self.times) or self.times[k + 1] == self.times[k]:
            return np.array(self.poses[k])
        share = np.clip((time - self.times[k]) / (self.times[k + 1] - self.times[k]), 0, 1)
        return se3.interpolate(self.poses[k], self.poses[k + 1], float(share))


class FolderScans:
    """Scans from a folder, sorted by the numbers in the file names. Line k of the odometry file goes with scan k."""

    def __init__(self, folder: Path, odometry: Path | None) -> None:
        files = [file for file in folder.iterdir() if file.suffix.lower() in SCAN_READERS and file.name[0] != "."]
        self._files = sorted(files, key=lambda file: re.sub(r"(?<![.\d])\d+", lambda n: n[0].zfill(24), file.name))
        if not files:
            raise InputError(f"{folder}: it holds no scans ({', '.join(SCAN_READERS)}), and is no ROS 2 bag")
        self._track = Track(*read_tum(odometry)) if odometry else None
        if self._track and len(self._track.times) != len(files):
            raise InputError(
                f"{odometry}: {len(self._track.times)} poses for {len(files)} scans; give one line for each"
            )

    def __len__(self) -> int:
        return len(self._files)

    def __iter__(self) -> Iterator[Scan]:
        for k, file in enumerate(self._files):
            time, pose = (float(self._track.times[k]), self._track.poses[k]) if self._track else (float(k), None)
            yield Scan(str(file), time, read_points(file), pose)


@dataclass
class Topics:
    points: str | None = None
    odometry: str | None = None
    imu: str | None = None
    """The IMU topic. If it is given, only speeds are taken from the odometry, and are fused with the IMU."""


@dataclass
class _OdometryAndTransforms:
    """What a bag holds besides the clouds: the odometry, the name of the base's frame, and the static transforms."""

    times: list[float] = field(default_factory=list)
    poses: list[Floats] = field(default_factory=list)
    base: str = ""
    parents: dict[str, tuple[str, Floats]] = field(default_factory=dict)


class BagScans:
    def __init__(self, path: Path, odometry: Path | None, topics: Topics) -> None:
        self._bag = Bag(path)
        self._topic = self._bag.topic_of(["PointCloud2"], topics.points, "--topic", needed=True) or ""
        self._side = _OdometryAndTransforms()
        if odometry:
            self._track = Track(*read_tum(odometry))
        else:
            imu = self._bag.topic_of(["Imu"], topics.imu, "--imu-topic", needed=True) if topics.imu else None
            kinds = POSE_KINDS if topics.odometry and not imu else POSE_KINDS[:1]
            self._read_side(self._bag.topic_of(kinds, topics.odometry, "--odometry-topic", needed=bool(imu)), imu)
            order = np.argsort(self._side.times, kind="stable")
            self._track = Track(np.array(self._side.times)[order], np.reshape(self._side.poses, (-1, 4, 4))[order])

    def __len__(self) -> int:
        return self._bag.topics[self._topic].messages

    def __iter__(self) -> Iterator[Scan]:
        for k, (_, cloud) in enumerate(self._bag.messages([self._topic])):
            name, time = f"{self._bag.path}, {self._topic} message {k}", ros_messages.stamp_of(cloud)
            try:
                points = ros_messages.cloud_points(cloud)
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
            base = self._track.at(time)
            yield Scan(name, time, points, None if base is None else base @ self._mounting(cloud))

    def _read_side(self, odometry: str | None, imu: str | None) -> None:
        side, ekf = self._side, WheelImuOdometry()
        try:
            for topic, message in self._bag.messages([odometry, imu or "", "/tf_static"] if odometry else []):
                if topic == "/tf_static":
                    side.parents |= dict(map(_link, message.transforms))
                    continue
                side.base = getattr(message, "child_frame_id", side.base).lstrip("/")
                if topic == imu:
                    ekf.on_imu(
                        ros_messages.stamp_of(message), *ros_messages.imu_vectors(message, self._mounting(message))
                    )
                elif imu:
                    ekf.on_wheels(message.twist.twist.linear.x, message.twist.twist.angular.z)
                    continue
                side.poses.append(ekf.pose.copy() if imu else ros_messages.pose_of(message))
                side.times.append(ros_messages.stamp_of(message))
        except InputError:
            return  # the bag is truncated, which is reported when the clouds are read
        except ValueError as error:
            raise InputError(f"{self._bag.path}, {odometry} message {len(side.poses)}: {error}") from None

    def _mounting(self, message: Any) -> Floats:
        """Return the pose of the message's frame in the base's frame, from the bag's static transforms.

        If they do not connect the two frames, return the identity.
        """
        (root, sensor), (other, base) = (
            self._to_root(f) for f in (message.header.frame_id.lstrip("/"), self._side.base)
        )
        return se3.inverse(base) @ sensor if root == other else np.eye(4)

    def _to_root(self, frame: str) -> tuple[str, Floats]:
        pose: Floats = np.eye(4)
        for _ in self._side.parents:
            frame, link = self._side.parents.get(frame, (frame, np.eye(4)))
            pose = link @ pose
        return frame, pose


def _link(stamped: Any) -> tuple[str, tuple[str, Floats]]:
    t, q = stamped.transform.translation, stamped.transform.rotation
    pose = se3.from_parts(np.array([t.x, t.y, t.z]), Rotation.from_quat((q.x, q.y, q.z, q.w)))
    return stamped.child_frame_id.lstrip("/"), (stamped.header.frame_id.lstrip("/"), pose)


def open_scans(path: Path, odometry: Path | None, topics: Topics) -> FolderScans | BagScans:
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or bag")
    if path.is_dir() and not (path / "metadata.yaml").exists() and not any(path.glob("*.mcap")):
        return FolderScans(path, odometry)
    return BagScans(path, odometry, topics)

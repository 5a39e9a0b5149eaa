"""Reads ROS 1 and ROS 2 bags as a stream of decoded messages."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from mapping.files import InputError
from mapping.formats.ros1_bag import ros1_messages


class Topic(NamedTuple):
    kind: str
    """The message type, such as `PointCloud2`."""
    messages: int


class Bag:
    """A bag of any supported format. ROS 1 and MCAP files are read sequentially, so a truncated one is still usable."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}
        try:
            with self._explained():
                for topic, kind, _, _ in self._records():
                    self.topics[topic] = Topic(
                        kind.rpartition("/")[2], self.topics.get(topic, Topic("", 0)).messages + 1
                    )
        except InputError:
            if not self.topics:
                raise

    def topic_of(self, kinds: Collection[str], wanted: str | None, flag: str, *, needed: bool) -> str | None:
        """Return the `wanted` topic, or if none was named, the only topic of these message types.

        Return `None` if there is no such topic and none is `needed`. Otherwise raise an `InputError` that tells the
        user to choose with the option `flag`.
        """
        fitting = [name for name, topic in self.topics.items() if topic.kind in kinds and topic.messages]
        if wanted in fitting or (wanted is None and (len(fitting) == 1 or not (fitting or needed))):
            return wanted or next(iter(fitting), None)
        present = ", ".join(f"{name} ({topic.kind})" for name, topic in sorted(self.topics.items())) or "nothing"
        problem = (
            f"several {'/'.join(kinds)} topics"
            if fitting and wanted is None
            else f"no {'/'.join(kinds)} topic {wanted or ''}"
        )
        raise InputError(f"{self.path}: it has {problem.strip()}; choose with {flag}. It holds {present}")

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Any]]:
        """Yield each message on these topics, with its topic. Raise `InputError` on reaching a truncated part."""
        decoders = {"ros1": get_typestore(Stores.ROS1_NOETIC).deserialize_ros1, "cdr": _ros2_types().deserialize_cdr}
        with self._explained():
            for topic, kind, encoding, data in self._records():
                if topic in topics:
                    package, *_, name = kind.split("/")
                    yield topic, decoders[encoding](data, f"{package}/msg/{name}")

    def _records(self) -> Iterator[tuple[str, str, str, bytes]]:
        """Yield each message's topic, type, encoding and bytes."""
        if self.path.suffix.lower() == ".bag":
            with self.path.open("rb") as file:
                yield from ((topic, kind, "ros1", data) for topic, kind, data in ros1_messages(file))
        elif parts := _mcap_files(self.path):
            for part in parts:
                yield from _mcap_records(part)
        else:
            with AnyReader([self.path], default_typestore=_ros2_types()) as reader:
                yield from ((link.topic, link.msgtype, "cdr", bytes(data)) for link, _, data in reader.messages())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each library has its own errors, and lets those of SQLite, zstd and struct through
            cure = "`rosbag reindex` or `ros2 bag reindex` may recover what is there"
            raise InputError(
                f"{self.path}: truncated, or not a bag ({str(error) or type(error).__name__:.150}); {cure}"
            ) from None


def _ros2_types() -> Any:
    return get_typestore(Stores.ROS2_JAZZY)


def _mcap_files(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(path.glob("*.mcap"), key=lambda file: (len(file.name), file.name))
    return [path] * (path.suffix.lower() == ".mcap")


def _mcap_records(path: Path) -> Iterator[tuple[str, str, str, bytes]]:
    kinds: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        for record in StreamReader(file).records:
            if isinstance(record, Schema):
                kinds[record.id] = record.name
            elif isinstance(record, Channel):
                channels[record.id] = record
            elif isinstance(record, Message):
                channel = channels[record.channel_id]
                yield channel.topic, kinds.get(channel.schema_id, ""), channel.message_encoding, record.data

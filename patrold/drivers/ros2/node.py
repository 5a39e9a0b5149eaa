"""A minimal ROS 2 node that needs no ROS installation.

It publishes and subscribes to CDR-encoded messages under the Zenoh keys that rmw_zenoh or zenoh-bridge-ros2dds use.
"""

import itertools
import secrets
import struct
import time
from collections.abc import Callable, Sequence
from typing import Any

import zenoh
from rosbags.typesys import Stores, get_typestore

from protocol.transports.zenoh import direct

TYPES = get_typestore(Stores.ROS2_JAZZY)
_ATTACHMENT = struct.Struct("<qqB16s")
"""The metadata that rmw_zenoh needs on every sample, or it drops the sample.

The fields are the sequence number, the time in nanoseconds, the length of the publisher's id, and the id.
"""
_RELIABLE, _BEST_EFFORT = "::,10:,:,:,,", "2::,5:,:,:,,"
"""Two quality-of-service profiles, in the encoding that rmw_zenoh's liveliness tokens use."""


def build(kind: str, *fields: Any, **named: Any) -> Any:
    """Create a ROS message of the type `kind`, which is written as `package/Name`."""
    return TYPES.types[_full(kind)](*fields, **named)


def header(seconds: float, frame: str) -> Any:
    return build("std_msgs/Header", build("builtin_interfaces/Time", int(seconds), int(seconds % 1 * 1e9)), frame)


def decode(payload: bytes, kinds: Sequence[str]) -> Any:
    """Decode the payload as the first of the types `kinds` that fits, or return `None` if none does.

    Several types may have to be tried, because the bridge's keys do not include the type.
    """
    for kind in kinds:
        try:
            return TYPES.deserialize_cdr(payload, _full(kind))
        except Exception:  # rosbags raises whatever its generated code runs into
            continue
    return None


def _full(kind: str) -> str:
    return kind.replace("/", "/msg/")


class RosNode:
    def __init__(self, session: zenoh.Session, name: str, domain: int | None) -> None:
        """With a `domain`, speak rmw_zenoh and appear in the ROS graph. With `None`, speak to zenoh-bridge-ros2dds."""
        self._session, self._name, self._domain = session, name, domain
        self._tokens: list[zenoh.LivelinessToken] = []
        self._declare("NN")

    def subscribe(self, topic: str, kinds: Sequence[str], receive: Callable[[Any], None]) -> None:
        """Call `receive`, on Zenoh's thread, with each message, or with `None` for one that cannot be decoded."""
        for these in [[kind] for kind in kinds] if self._domain is not None else [kinds]:

            def on_sample(sample: zenoh.Sample, these: Sequence[str] = these) -> None:
                receive(decode(sample.payload.to_bytes(), these))

            # Accept any type hash: it can differ between ROS releases even when the encoding is the same.
            self._session.declare_subscriber(self._key(topic, these[0], "*"), direct(on_sample))
            self._declare("MS", topic, these[0], _BEST_EFFORT)

    def fetch_latched(self, topic: str, kinds: Sequence[str], receive: Callable[[Any], None]) -> None:
        """Ask a publisher with transient-local durability for what it last sent."""
        for kind in kinds if self._domain is not None else kinds[:1]:

            def on_reply(reply: zenoh.Reply, these: Sequence[str] = kinds if self._domain is None else [kind]) -> None:
                if reply.ok is not None:
                    receive(decode(reply.ok.payload.to_bytes(), these))

            self._session.get(f"{self._key(topic, kind, '*')}/@adv/**?_anyke", direct(on_reply), timeout=1.0)

    def publisher(self, topic: str, kind: str) -> Callable[[Any], None]:
        key, numbers, gid = (
            self._key(topic, kind, TYPES.hash_rihs01(_full(kind))),
            itertools.count(1),
            secrets.token_bytes(16),
        )
        self._declare("MP", topic, kind, _RELIABLE)

        def publish(message: Any) -> None:
            attachment = (
                None if self._domain is None else _ATTACHMENT.pack(next(numbers), time.time_ns(), len(gid), gid)
            )
            payload, drop = bytes(TYPES.serialize_cdr(message, _full(kind))), zenoh.CongestionControl.DROP
            self._session.put(key, payload, attachment=attachment, congestion_control=drop, express=True)

        return publish

    def _key(self, topic: str, kind: str, digest: str) -> str:
        return topic if self._domain is None else f"{self._domain}/{topic}/{_dds_name(kind)}/{digest}"

    def _declare(self, role: str, topic: str = "", kind: str = "", qos: str = "") -> None:
        if self._domain is not None:
            token = f"@ros2_lv/{self._domain}/{self._session.zid()}/0/{len(self._tokens)}/{role}/%/%/{self._name}"
            if topic:
                token += f"/%{topic.replace('/', '%')}/{_dds_name(kind)}/{TYPES.hash_rihs01(_full(kind))}/{qos}"
            self._tokens.append(self._session.liveliness().declare_token(token))


def _dds_name(kind: str) -> str:
    return kind.replace("/", "::msg::dds_::") + "_"

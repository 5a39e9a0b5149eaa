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

from patrold.drivers.ros2.message_types import decode, encode, type_hash
from protocol.transports.zenoh import direct

HUMBLE_HASH = "TypeHashNotSupported"
"""What Humble's rmw_zenoh has in its keys in place of a type's hash."""
_ATTACHMENT = struct.Struct("<qqB16s")
"""The metadata that rmw_zenoh needs on every sample, or it drops the sample.

The fields are the sequence number, the time in nanoseconds, the length of the publisher's id, and the id.
"""
_RELIABLE, _BEST_EFFORT = "::,10:,:,:,,", "2::,5:,:,:,,"
"""Two quality-of-service profiles, in the encoding that rmw_zenoh's liveliness tokens use."""


class RosNode:
    def __init__(self, session: zenoh.Session, name: str, domain: int | None) -> None:
        """With a `domain`, speak rmw_zenoh and appear in the ROS graph. With `None`, speak to zenoh-bridge-ros2dds."""
        self._session, self._name, self._domain = session, name, domain
        self._entities = itertools.count()
        self._tokens = self._declare("NN")

    def subscribe(self, topic: str, kinds: Sequence[str], receive: Callable[[Any], None]) -> None:
        """Call `receive`, on Zenoh's thread, with each message, or with `None` for one that cannot be decoded."""
        for these in self._per_key(kinds):

            def on_sample(sample: zenoh.Sample, these: Sequence[str] = these) -> None:
                receive(decode(sample.payload.to_bytes(), these))

            # Accept any type hash: it can differ between ROS releases even when the encoding is the same.
            self._session.declare_subscriber(self._key(topic, these[0], "*"), direct(on_sample))
            self._tokens += self._declare("MS", topic, these[0], _BEST_EFFORT)

    def fetch_latched(self, topic: str, kinds: Sequence[str], receive: Callable[[Any], None]) -> None:
        """Ask all publishers with transient-local durability for what they last sent."""
        for these in self._per_key(kinds):

            def on_reply(reply: zenoh.Reply, these: Sequence[str] = these) -> None:
                if reply.ok is not None:
                    receive(decode(reply.ok.payload.to_bytes(), these))

            key = self._key(topic, these[0], "*")
            for selector in [f"{key}/@adv/**", *[f"@ros2_pub_cache/*/{key}"] * (self._domain is None)]:
                self._session.get(
                    f"{selector}?_anyke",
                    direct(on_reply),
                    target=zenoh.QueryTarget.ALL,
                    consolidation=zenoh.ConsolidationMode.NONE,
                    timeout=1.0,
                )

    def publisher(self, topic: str, kind: str) -> "Publisher":
        """With rmw_zenoh, each message goes out under Humble's key too. Zenoh sends on only the one that is wanted."""
        keys = dict.fromkeys(self._key(topic, kind, digest) for digest in (type_hash(kind), HUMBLE_HASH))
        drop = zenoh.CongestionControl.DROP
        publishers = [self._session.declare_publisher(key, congestion_control=drop, express=True) for key in keys]
        return Publisher(publishers, self._declare("MP", topic, kind, _RELIABLE))

    def _per_key(self, kinds: Sequence[str]) -> list[Sequence[str]]:
        """rmw_zenoh has a key for each type, and the bridge one for all."""
        return [kinds] if self._domain is None else [[kind] for kind in kinds]

    def _key(self, topic: str, kind: str, digest: str) -> str:
        topic = topic.removeprefix("/")
        return topic if self._domain is None else f"{self._domain}/{topic}/{_dds_name(kind)}/{digest}"

    def _declare(self, role: str, topic: str = "", kind: str = "", qos: str = "") -> list[zenoh.LivelinessToken]:
        if self._domain is None:
            return []
        token = f"@ros2_lv/{self._domain}/{self._session.zid()}/0/{next(self._entities)}/{role}/%/%/{self._name}"
        if topic:
            token += f"/%{topic.removeprefix('/').replace('/', '%')}/{_dds_name(kind)}/{type_hash(kind)}/{qos}"
        return [self._session.liveliness().declare_token(token)]


class Publisher:
    """Call it with a message. It leaves the ROS graph when it is no longer referred to."""

    def __init__(self, publishers: Sequence[zenoh.Publisher], tokens: Sequence[zenoh.LivelinessToken]) -> None:
        self._publishers, self._tokens = publishers, tokens
        self._numbers, self._gid = itertools.count(1), secrets.token_bytes(16)

    @property
    def is_matched(self) -> bool:
        return any(publisher.matching_status.matching for publisher in self._publishers)  # type: ignore[attr-defined]

    def __call__(self, message: Any) -> None:
        payload, gid = encode(message), self._gid
        attachment = _ATTACHMENT.pack(next(self._numbers), time.time_ns(), len(gid), gid) if self._tokens else None
        for publisher in self._publishers:
            publisher.put(payload, attachment=attachment)


def _dds_name(kind: str) -> str:
    return kind.replace("/", "::msg::dds_::") + "_"

"""Builds Zenoh key expressions. All of a fleet's messages are published under `patrold/<fleet>/`."""

import re

from protocol.messages import NAME_PATTERN


def key(fleet: str, *names: str) -> str:
    for name in (fleet, *names):
        if not re.fullmatch(NAME_PATTERN, name):
            raise ValueError(f"{name!r} cannot be part of a key: use up to 32 letters, digits, '_', '.' and '-'")
    return "/".join(("patrold", fleet, *names))

"""A fleet's folder on the operator's machine: `fleet.toml`, which lists the robots, and the keys beside it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import tomli_w
from pydantic import Field, model_validator

from mapping.files import InputError, replacing
from mapping.settings import Section
from patrold.fleet.endpoints import check_endpoints
from patrold.toml import load, read_toml
from protocol.messages import Name

AUTHORITY, AUTHORITY_KEY = "ca.pem", "ca.key"
SIGNING_KEY, VERIFYING_KEY = "operator.key", "operator.pub"
LINK_CERTIFICATE, LINK_KEY = "operator-link.pem", "operator-link.key"


def state_home(fleet: str) -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser(), "patrold", fleet)


class Member(Section):
    endpoint: str
    certificate: str | None = Field(None, description="Its common name")


class Roll(Section):
    format: Literal[1] = 1
    name: Name
    secured: bool = True
    insecure: bool = False
    retired: tuple[str, ...] = ()
    robots: dict[Name, Member] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _endpoints_are_safe(self) -> Self:
        endpoints = (member.endpoint for member in self.robots.values())
        check_endpoints(endpoints, secured=self.secured, insecure=self.insecure, key="insecure")
        return self


@dataclass(frozen=True)
class Fleet:
    folder: Path
    roll: Roll

    @staticmethod
    def open(folder: Path) -> "Fleet":
        file = folder / "fleet.toml"
        if not file.exists():
            raise InputError(f"{file}: no fleet is here; make one with `patrolctl fleet init`, or name it with --fleet")
        return Fleet(folder, load(Roll, read_toml(file), (), file))

    def save(self) -> None:
        with replacing(self.folder / "fleet.toml") as file:
            file.write(tomli_w.dumps(self.roll.model_dump(mode="json", exclude_none=True)))

    def check_names(self, names: list[str]) -> None:
        for name in set(names) - self.roll.robots.keys():
            raise InputError(f"the fleet has no robot {name!r}; it has {', '.join(self.roll.robots) or 'none'}")

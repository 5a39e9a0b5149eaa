"""A fleet's folder on the operator's machine: `fleet.toml`, which lists the robots, and the keys beside it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import tomli_w
from pydantic import Field, model_validator

from mapping.files import InputError, atomic_text_file
from mapping.settings import Section
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.runtime.endpoints import check_endpoints, free_endpoints
from patrold.runtime.toml import load, read_toml
from protocol.messages import Name

AUTHORITY, AUTHORITY_KEY = "ca.pem", "ca.key"
SIGNING_KEY, VERIFYING_KEY = "operator.key", "operator.pub"
LINK_CERTIFICATE, LINK_KEY = "operator-link.pem", "operator-link.key"
_CORE_ENDPOINT = ".core.endpoint"


class Member(Section):
    endpoint: str
    certificate: str | None = Field(None, description="Its common name")


class Roster(Section):
    format: Literal[1] = 1
    name: Name
    secured: bool = True
    insecure: bool = False
    retired: tuple[str, ...] = ()
    robots: dict[Name, Member] = Field(default_factory=dict)
    operators: dict[Name, str] = Field(default_factory=dict, description="Other machines, each with its certificate")
    core: CoreSettings = CoreSettings()

    @model_validator(mode="after")
    def _endpoints_are_safe(self) -> Self:
        endpoints = (member.endpoint for member in self.robots.values())
        check_endpoints(endpoints, secured=self.secured, insecure=self.insecure, key="insecure")
        return self


@dataclass(frozen=True)
class Fleet:
    folder: Path
    roster: Roster

    @staticmethod
    def open(folder: Path) -> "Fleet":
        file = folder / "fleet.toml"
        if not file.exists():
            raise InputError(f"{file}: no fleet is here; make one with `patrolctl fleet init`, or name it with --fleet")
        return Fleet(folder, load(Roster, read_toml(file), (), file))

    def save(self) -> None:
        with atomic_text_file(self.folder / "fleet.toml") as file:
            values = self.roster.model_dump(mode="json", exclude_none=True, exclude={"core", "operators"})
            values |= {"operators": self.roster.operators} if self.roster.operators else {}
            core = self.roster.core.model_dump(mode="json", exclude_defaults=True)
            file.write(tomli_w.dumps(values | ({"core": core} if core else {})))

    def without(self, name: str) -> "Fleet":
        """Return the fleet without that robot or operator's machine, and with its certificate on the retired list."""
        robots, operators = dict(self.roster.robots), dict(self.roster.operators)
        certificate = robots.pop(name).certificate if name in robots else operators.pop(name, None)
        retired = (*self.roster.retired, *filter(None, [certificate]))
        changes = {"robots": robots, "operators": operators, "retired": retired}
        return Fleet(self.folder, self.roster.model_copy(update=changes))

    @property
    def authority(self) -> Path | None:
        """The certificate of the fleet's authority, if the fleet has credentials."""
        return self.folder / AUTHORITY if self.roster.secured else None

    @property
    def core_endpoint(self) -> str | None:
        """The loopback endpoint of the core that uses this folder. Other machines reach the core through the robots."""
        with suppress(OSError, ValueError):
            endpoint = (self.folder / _CORE_ENDPOINT).read_text()
            if re.fullmatch(rf"{'tls' if self.roster.secured else 'tcp'}/127\.0\.0\.1:\d{{1,5}}", endpoint):
                return endpoint
        return None

    def reserve_core_endpoint(self, *, anew: bool = False) -> str:
        """Return the core's endpoint, and choose and save a free one if there is none yet or if `anew` is set.

        It stays the same from run to run, so that a console can find a core that starts later.
        """
        if anew or (endpoint := self.core_endpoint) is None:
            endpoint = free_endpoints(1)[0].replace("tcp", "tls" if self.roster.secured else "tcp")
            with suppress(OSError), atomic_text_file(self.folder / _CORE_ENDPOINT) as file:
                file.write(endpoint)
        return endpoint

    def check_names(self, names: list[str]) -> None:
        for name in set(names) - self.roster.robots.keys():
            raise InputError(f"the fleet has no robot {name!r}; it has {', '.join(self.roster.robots) or 'none'}")

"""Gives another operator's machine a certificate of its own, and retires one that is lost.

Robots link only to certificates that are not retired, so retiring one cuts that machine off, whatever it runs.
"""

import re
import shutil
from pathlib import Path

from mapping.files import InputError, atomic_folder
from patrold.operator.fleet import folder as names
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.operator.fleet.folder import Fleet
from patrold.runtime import credentials
from protocol.messages import NAME_PATTERN

OWN = "operator"
"""The name of the key in the fleet's first folder."""


def add_operator(fleet: Fleet, name: str, out: Path) -> None:
    """Write a folder from which the fleet can be commanded. It lacks the authority's key, so it can issue no others."""
    roster = fleet.roster
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"{name!r} cannot name an operator: use up to 32 letters, digits, '_', '.' and '-'")
    if name in (OWN, *roster.robots, *roster.operators):
        raise InputError(f"the fleet already has something called {name}; choose another name, or retire that first")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: something is there already; name a new folder")
    with atomic_folder(out, last="fleet.toml") as draft:
        certificate = _issue(fleet, name, draft)
        settings = [f"robots/{robot}/patrold.toml" for robot in roster.robots]
        for file in (names.AUTHORITY, names.SIGNING_KEY, "common.toml", *settings):
            if (fleet.folder / file).exists():
                (draft / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(fleet.folder / file, draft / file)
        Fleet(draft, roster.model_copy(update={"core": CoreSettings(time_zone=roster.core.time_zone)})).save()
        Fleet(fleet.folder, roster.model_copy(update={"operators": roster.operators | {name: certificate}})).save()


def is_added_machine(fleet: Fleet) -> bool:
    """Whether this folder was made by `add_operator`."""
    certificate = fleet.folder / names.LINK_CERTIFICATE
    return fleet.roster.secured and credentials.common_name_in(certificate).rpartition("-")[0] != OWN


def replace_own_key(fleet: Fleet) -> Fleet:
    """Retire this folder's own certificate, and issue it a new one. Return the fleet as it is then saved."""
    folder, roster = fleet.folder, fleet.roster
    old = credentials.check_certificate(
        folder / names.AUTHORITY, folder / names.LINK_CERTIFICATE, folder / names.LINK_KEY
    )
    _issue(fleet, OWN, folder)
    fleet = Fleet(folder, roster.model_copy(update={"retired": (*roster.retired, old)}))
    fleet.save()
    return fleet


def _issue(fleet: Fleet, name: str, folder: Path) -> str:
    authority = fleet.folder / names.AUTHORITY, fleet.folder / names.AUTHORITY_KEY
    if not authority[1].exists():
        raise InputError(f"{authority[1]}: not there; only the folder that `fleet init` made can issue a key")
    return credentials.issue_certificate(name, *authority, folder / names.LINK_CERTIFICATE, folder / names.LINK_KEY)

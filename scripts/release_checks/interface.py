"""Compares the public interfaces of two installations, as `describe.py` lists them."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from release_checks.installations import Installation, expect

Interface = Mapping[str, Mapping[str, Any]]


def check(release: Installation, today: Installation, folder: Path) -> Iterator[str]:
    describe = Path(__file__).with_name("describe.py")
    old, new = (json.loads(own.run(folder, "python", "-P", describe)) for own in (release, today))
    found = list(breaks(old, new))
    expect(not found, "; ".join(found))
    yield f"all {len(old):,} commands, flags, keys, fields, names and parameters are still there"


def breaks(old: Interface, new: Interface) -> Iterator[str]:
    """Yield each change that would break a program which was written against `old`."""
    for path, before in old.items():
        if (after := new.get(path)) is None:
            yield f"{path} is gone"
            continue
        if after.get("choices") and (lost := [value for value in before["choices"] if value not in after["choices"]]):
            yield f"{path} no longer accepts {', '.join(map(str, lost))}"
        for trait in ("position", "takes a value"):
            if trait in before and after.get(trait) != before[trait]:
                yield f"{path} has changed its {trait!r} from {before[trait]} to {after.get(trait)}"
    for path, after in new.items():
        if after.get("required") and not old.get(path, {}).get("required") and path.rpartition("/")[0] in old:
            yield f"{path} is now required"

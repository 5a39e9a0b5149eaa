"""How scripts/check_release.py tells a break of the public interface from an addition."""

import argparse
import importlib
from typing import Literal

import pytest
from pydantic import BaseModel, create_model

from tests.support.paths import ROOT

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module")
def checks():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "scripts")
        yield [importlib.import_module(f"release_checks.{name}") for name in ("describe", "interface")]


def of_flags(describe, flags):
    parser = argparse.ArgumentParser()
    command = parser.add_subparsers().add_parser("sim")
    for flag, keywords in flags.items():
        command.add_argument(flag, **keywords)
    return dict(describe.commands(parser, "ctl"))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({"--up": {"choices": "xyz"}, "--new": {}}, []),
        ({"--up": {}}, []),
        ({}, ["ctl sim/--up is gone"]),
        ({"--up": {"choices": "z"}}, ["ctl sim/--up no longer accepts y"]),
        ({"--up": {"choices": "yz", "required": True}}, ["ctl sim/--up is now required"]),
        ({"--up": {"choices": "yz"}, "file": {}}, ["ctl sim/argument 1 is now required"]),
    ],
)
def test_changes_to_a_command(checks, flags, expected):
    describe, interface = checks
    old = of_flags(describe, {"--up": {"choices": "yz"}})
    assert list(interface.breaks(old, of_flags(describe, flags))) == expected


def of_keys(describe, **fields):
    class Site(BaseModel):
        zones: list[create_model("Zone", **fields)] | None = None

    schema = Site.model_json_schema()
    return dict(describe.keys(schema, schema["$defs"], "Site"))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"type": (Literal["slow", "out", "quiet"], "out"), "speed": (float, 1)}, []),
        ({"sort": (str, "")}, ["Site/zones/type is gone"]),
        ({"type": (Literal["out", "quiet"], "out")}, ["Site/zones/type no longer accepts slow"]),
        ({"type": (str, ""), "speed": (float, ...)}, ["Site/zones/speed is now required"]),
    ],
)
def test_changes_to_a_nested_key(checks, fields, expected):
    describe, interface = checks
    old = of_keys(describe, type=(Literal["slow", "out"], "out"))
    assert list(interface.breaks(old, of_keys(describe, **fields))) == expected


@pytest.mark.parametrize(
    ("function", "count"),
    [(lambda a, b=1, c=2: 0, 0), (lambda b=1, a=0: 0, 2), (lambda a, *, b=1: 0, 1), (lambda a, b: 0, 1)],
)
def test_changes_to_a_function(checks, function, count):
    describe, interface = checks
    old, new = (dict(describe.signature("f", own)) for own in (lambda a, b=1: 0, function))
    assert len(list(interface.breaks(old, new))) == count

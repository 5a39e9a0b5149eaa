"""Print the public interface of the patrold that is installed for this Python, as JSON.

The output maps each element, such as a flag or a key, to its traits. This file runs under any release, so it finds
internal classes by their names and not by their modules, which may have moved.
"""

import argparse
import importlib
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import patrold

Element = tuple[str, dict[str, Any]]

_PUBLIC_MODULES = (
    *("mapping", "planners", "protocol", "patrold.actions", "patrold.drivers", "patrold.drivers.conformance"),
    *("patrold.equipment", "patrold.equipment.conformance"),
)
_MODELS = (
    *("DaemonConfig", "Scenario", "CoreSettings", "Ros2Options", "SimOptions", "RmfOptions", "BuildSettings"),
    *("NativeNode", "Dock", "Zone", "Layer", "Edit"),
    *("Envelope", "Order", "Status", "AlertEvent", "Request", "Reply"),
)
_PACKAGES = Path(patrold.__file__).parent.parent


def find(name: str) -> Any:
    """Return the class or function of that name, or `None` if this release has none."""
    for package in ("protocol", "patrold", "planners", "mapping"):
        for file in sorted((_PACKAGES / package).rglob("*.py")):
            if re.search(rf"^(class|def) {name}\(", file.read_text(), re.MULTILINE):
                parts = file.relative_to(_PACKAGES).with_suffix("").parts
                return getattr(importlib.import_module(".".join(parts).removesuffix(".__init__")), name)
    return None


def commands(parser: argparse.ArgumentParser, words: str) -> Iterator[Element]:
    yield words, {}
    for number, action in enumerate(action for action in parser._actions if not action.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from commands(command, f"{words} {name}")
        else:
            yield f"{words}/argument {number + 1}", _traits_of_argument(action)
    for action in parser._actions:
        yield from ((f"{words}/{flag}", _traits_of_argument(action)) for flag in action.option_strings)


def _traits_of_argument(action: argparse.Action) -> dict[str, Any]:
    required = action.required and action.nargs not in ("*", "?")
    return {"required": required, "takes a value": action.nargs != 0, "choices": list(action.choices or ())}


def keys(schema: dict[str, Any], definitions: dict[str, Any], path: str) -> Iterator[Element]:
    """Yield every key below a JSON schema. The kinds of a tagged union are told apart by their tags."""
    for variant in _variants(schema, definitions):
        properties = variant.get("properties", {})
        tag = "".join(f" ({own['const']})" for key, own in properties.items() if key == "kind" and "const" in own)
        yield from [(path + tag, {})] if tag else []
        for key, own in properties.items():
            choices = [value for option in _variants(own, definitions) for value in option.get("enum", ())]
            yield f"{path}{tag}/{key}", {"required": key in variant.get("required", ()), "choices": choices}
            yield from keys(own, definitions, f"{path}{tag}/{key}")


def _variants(schema: dict[str, Any], definitions: dict[str, Any]) -> Iterator[dict[str, Any]]:
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    yield schema
    members = [schema.get("items"), schema.get("additionalProperties")]
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *members):
        yield from _variants(inner, definitions) if isinstance(inner, dict) else ()


def public_names(module: str) -> Iterator[Element]:
    try:
        imported = importlib.import_module(module)
    except ModuleNotFoundError:
        return
    for name in imported.__all__:
        yield from signature(f"{module}.{name}", thing := getattr(imported, name))
        if inspect.isclass(thing):
            own = [base for base in thing.__mro__ if base.__module__.partition(".")[0] in ("patrold", *_PUBLIC_MODULES)]
            for member in sorted({member for base in own for member in vars(base) if not member.startswith("_")}):
                yield from signature(f"{module}.{name}/{member}", getattr(thing, member, None))


def signature(path: str, thing: Any) -> Iterator[Element]:
    yield path, {"required": getattr(thing, "__isabstractmethod__", False)}
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return
    for position, parameter in enumerate(parameters):
        is_many = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        traits: dict[str, Any] = {"required": parameter.default is parameter.empty and not is_many}
        traits |= {} if parameter.kind is parameter.KEYWORD_ONLY else {"position": position}
        yield f"{path}/{parameter.name}=", traits


def describe() -> Iterator[Element]:
    yield from commands(find("build_parser")(), "patrolctl")
    for name in _MODELS:
        if model := find(name):
            schema = model.model_json_schema()
            yield name, {}
            yield from keys(schema, schema.get("$defs", {}), name)
    for module in _PUBLIC_MODULES:
        yield from public_names(module)


if __name__ == "__main__":
    print(json.dumps(dict(describe()), default=str))

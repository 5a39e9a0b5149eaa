"""The `patrolctl` command line. `parser` defines the commands, and the other modules implement them.

A command's module is imported only when that command runs, so that the program starts at once.
"""

import importlib
from collections.abc import Sequence
from typing import NoReturn

from patrold.cli.parser import build_parser
from patrold.runtime.exits import exit_status, run_program


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    module, function = args.run.split(":")
    return exit_status("patrolctl", lambda: getattr(importlib.import_module(f"patrold.cli.{module}"), function)(args))


def run() -> NoReturn:
    run_program(main)

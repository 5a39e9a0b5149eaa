"""The `patrolctl` command line. `parser` defines the commands, and the other modules implement them.

A command's module is imported only when that command runs, so that the program starts at once.
"""

import importlib
import sys
from collections.abc import Sequence
from typing import NoReturn

from patrold.cli.parser import build_parser
from patrold.runtime.exits import exit_status, run_program


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for k in range(len(words) - 2, -1, -1):
        if words[k] == "--up":  # argparse would take the -z of `--up -z` for a flag
            words[k : k + 2] = ["=".join(words[k : k + 2])]
    args = build_parser().parse_args(words)
    module, function = args.run.split(":")
    return exit_status("patrolctl", lambda: getattr(importlib.import_module(f"patrold.cli.{module}"), function)(args))


def run() -> NoReturn:
    run_program(main)

"""The entry point of `patrold`, the daemon that runs one robot."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from patrold import __version__
from patrold.runtime.exits import exit_status


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="patrold", description="Run one robot of a patrolling team.")
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the robot's TOML configuration")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; repeatable")
    parser.add_argument("--check", action="store_true", help="check the configuration and all that it names, and exit")
    parser.add_argument("--version", action="version", version=f"patrold {__version__}")
    args = parser.parse_args(argv)

    def start() -> int:
        from patrold.onboard import service  # imported late, because it takes a second

        return (service.check if args.check else service.serve)(args.config, args.set)

    status = exit_status("patrold", start)
    sys.stdout.flush()
    # Exit at once, so that a planner still running in a thread cannot delay it. The base is already stopped and the
    # state is saved.
    os._exit(status)


if __name__ == "__main__":
    main()

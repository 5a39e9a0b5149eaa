"""Check today's code against the last release, which it installs from git into an environment of its own.

  interface   every command, flag, configuration key, message field and public name of the release still exists
  files       what the release writes opens whole today
  fleet       daemons of both patrol together and obey each other's stops, and an upgrade loses nothing

Usage: .venv/bin/python scripts/check_release.py [CHECK...]. It takes about five minutes, and exits 1 if a check fails.
"""

import argparse
import shutil
from pathlib import Path

from benchmarks import quiet
from patrold.runtime.exits import run_program
from release_checks import files, fleet, interface
from release_checks.installations import TODAY, CheckFailedError, install_release

LAST_RELEASE = "11f39be"
CHECKS = {"interface": interface.check, "files": files.check, "fleet": fleet.check}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help="default: all")
    parser.add_argument("--release", default=LAST_RELEASE, metavar="COMMIT", help="default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("runs/release"), help="for the installation and the logs")
    args = parser.parse_args()
    if unknown := set(args.checks) - CHECKS.keys():
        parser.error(f"no check is called {min(unknown)}; choose from {', '.join(CHECKS)}")
    quiet()
    release, failures = install_release(args.release, args.out.resolve()), 0
    for name in args.checks or CHECKS:
        folder = args.out.resolve() / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        try:
            for fact in CHECKS[name](release, TODAY, folder):
                print(f"ok   {name}: {fact}", flush=True)
        except (CheckFailedError, TimeoutError) as failure:
            print(f"FAIL {name}: {failure}", flush=True)
            failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    run_program(main)

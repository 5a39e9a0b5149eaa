"""Trials of the fleet's network, on real daemons in network namespaces. They need root, nft and tc.

  faults    cuts, freezes, restarts, changed addresses and retirements, with emergency stops at random moments
  slow      emergency stops while a site is being sent over a slow link
  traffic   bytes on the wire, for teams of several sizes

Usage: .venv/bin/python scripts/network.py faults --topology chain. It exits 1 if a trial misses its limits.
"""

import argparse
import json
from pathlib import Path

from benchmarks import quiet
from network_trials import faults, slow, traffic
from patrold.runtime.exits import run_program


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    trials = parser.add_subparsers(required=True)
    for module in (faults, slow, traffic):
        name = module.__name__.rpartition(".")[2]
        trial = trials.add_parser(name, description=module.__doc__)
        trial.add_argument("--out", type=Path, default=Path("runs", f"network-{name}"), help="for the daemons' logs")
        trial.add_argument("--seed", type=int, default=1)
        trial.add_argument("--older", type=Path, metavar="CHECKOUT", help="another release, for some of the daemons")
        module.add_arguments(trial)
        trial.set_defaults(run=module.run)
    args = parser.parse_args()
    quiet()
    result = args.run(args)
    print(json.dumps(result, indent=1))
    return 1 if result["failures"] else 0


if __name__ == "__main__":
    run_program(main)

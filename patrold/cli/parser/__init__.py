"""The commands of `patrolctl` and their arguments."""

import argparse

from patrold import __version__
from patrold.cli.parser import operation, preparation, simulation
from patrold.cli.parser.arguments import Parser, add_group


def build_parser() -> Parser:
    parser = argparse.ArgumentParser(prog="patrolctl", description="Try, simulate and operate a patrolling team.")
    parser.add_argument("--version", action="version", version=f"patrolctl {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    simulation.add_demo(commands)
    simulation.add_sim(commands)
    simulation.add_soak(commands)
    operation.add_console(commands)
    operation.add_status(commands)
    operation.add_mission(add_group(commands, "mission", "start, pause, resume, stop or edit the patrol"))
    operation.add_robot(add_group(commands, "robot", "send one robot somewhere, or take it off the patrol"))
    operation.add_fleet(add_group(commands, "fleet", "make a fleet's credentials and its robots' configurations"))
    operation.add_user(add_group(commands, "user", "say who may log in to the console"))
    operation.add_core(commands)
    operation.add_alerts(add_group(commands, "alerts", "acknowledge an alert, or test where alerts are sent"))
    operation.add_store(add_group(commands, "store", "list, save, load or delete what the core keeps"))
    preparation.add_map(
        add_group(commands, "map", "look at, convert, clean, merge or build a map, or find a scan in one")
    )
    preparation.add_graph(add_group(commands, "graph", "make, edit, check or draw a patrol graph"))
    preparation.add_driver(add_group(commands, "driver", "set a robot's driver up, and test it"))
    preparation.add_equipment(add_group(commands, "equipment", "test a robot's link to doors and lifts"))
    return parser

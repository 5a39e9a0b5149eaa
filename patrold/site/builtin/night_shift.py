"""The built-in scenario `night-shift`: a day and a night in a warehouse with a mezzanine.

It uses a little of everything: deadlines, actions, docks, zones, a mixed team, a closing door and live edits.
"""

from typing import Any

from mapping.kernels import Point
from patrold.site.builtin.layouts import Floor, Layout
from planners.graph.rules import Dock, Rules
from planners.graph.zones import Zone

_UP = 2.4
_HOUR = 3600.0


def night_shift() -> Layout:
    """A hall with a ring of aisles around the racks, a store with two doors, and a ramp to the floor above."""
    floors = [Floor((0, 22), (0, 3.4)), Floor((0, 22), (8.6, 12)), Floor((0, 3.4), (0, 12))]
    floors += [Floor((9.3, 12.7), (0, 12)), Floor((16, 22), (0, 12))]
    floors += [Floor((2, 14), (-6, -2)), Floor((3, 5), (-2, 0)), Floor((11, 13), (-2, 0))]
    floors += [Floor((-2.6, 0), (y, y + 2)) for y in (3, 7)]
    floors += [Floor((18.6, 22), (12, 16.4)), Floor((8.6, 18.6), (13, 16.4), _UP, rise_x=-_UP)]
    floors += [Floor((0, 8.6), (13, 16.4), _UP), Floor((0, 3.4), (4, 13), _UP), Floor((0, 12), (4, 7.4), _UP)]
    nodes: dict[str, Point] = {"gate": (1.7, 1.7, 0), "south-aisle": (7, 1.7, 0), "junction": (11, 1.7, 0)}
    nodes |= {"loading-bay": (20.5, 1.5, 0), "east-wall": (21, 6, 0), "ramp-foot": (20.3, 11, 0)}
    nodes |= {"north-aisle": (14, 10.3, 0), "north-racks": (6.5, 10.3, 0), "fire-door": (1.7, 10.3, 0)}
    nodes |= {"racks": (11, 6, 0), "store-west": (4, -4, 0), "boiler": (8, -5, 0), "store-east": (12, -4, 0)}
    nodes |= {"ramp-head": (7, 14.7, _UP), "offices": (1.7, 14.7, _UP), "gallery": (1.7, 5.7, _UP)}
    nodes |= {"server-room": (10.5, 5.7, _UP)}
    edge_chains = ["gate south-aisle junction loading-bay east-wall ramp-foot north-aisle north-racks fire-door gate"]
    edge_chains += ["junction racks north-aisle", "gate store-west boiler store-east junction"]
    edge_chains += ["ramp-foot ramp-head offices gallery server-room"]
    node_fields: dict[str, dict[str, Any]] = {
        "gate": {"every_minutes": 5, "priority": 2},
        "loading-bay": {"every_minutes": 8, "heading": -45, "action": "photo"},
        "boiler": {"every_minutes": 10, "heading": -90, "action": "read-gauge", "dwell": 5},
        "server-room": {"every_minutes": 10, "dwell": 8},
    }
    rules = Rules(
        docks=(
            Dock(name="dock-a", position=(-1.8, 4, 0), heading=180),
            Dock(name="dock-b", position=(-1.8, 8, 0), heading=180),
        ),
        zones=(
            Zone(name="forklifts", polygon=((16, 3.4), (18.8, 3.4), (18.8, 8.6), (16, 8.6)), heights=(-0.5, 0.5)),
            Zone(
                name="offices",
                kind="slow",
                max_speed=0.25,
                polygon=((0, 11), (4, 11), (4, 16.4), (0, 16.4)),
                heights=(2, 3),
            ),
        ),
    )
    small = {"radius": 0.3, "height": 0.4, "safety_distance": 1.0, "max_speed": 0.6, "max_turn_rate": 2.0}
    cart = {"radius": 0.55, "safety_distance": 1.3, "max_speed": 0.35, "max_slope": 6, "max_step": 0.03}
    team = {
        "r2": {"charge": 0.8},
        "r3": {"robot": small, "battery": {"run_hours": 3.0, "charge_hours": 0.75}},
        "r4": {"robot": cart, "battery": {"run_hours": 6.0}, "charge": 0.7},
        "r5": {"robot": cart, "battery": {"run_hours": 6.0}},
    }
    door = {"obstacle": [12, -1, 0], "radius": 0.9}
    spill = {"polygon": [[9.3, 7.5], [12.7, 7.5], [12.7, 8.5], [9.3, 8.5]], "heights": [-0.5, 0.5]}
    events = [
        door | {"at": 300, "until": 900},
        door | {"at": 6 * _HOUR, "until": 14 * _HOUR},
        {"at": 600, "edit": {"node": "skylight", "set": {"position": [1.7, 9.5, _UP], "every_minutes": 15}}},
        {"at": 1200, "edit": {"zone": "spill", "set": spill}},
        {"at": 4 * _HOUR, "edit": {"zone": "spill", "remove": True}},
    ]
    scenario = {"robot": {"max_speed": 0.5, "max_turn_rate": 1.5}, "sim": {"team": team, "events": events}}
    return Layout(floors, nodes, edge_chains, 5, node_fields=node_fields, rules=rules, scenario=scenario)

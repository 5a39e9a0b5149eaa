"""The short summary of a run that commands print on the terminal."""

from typing import Any

_MISHAPS = {
    "off_surface": "off the floor",
    "stranded": "stranded",
    "zone_violations": "zones broken",
    "missed_deadlines": "late visits",
}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def edges_walked(summary: dict[str, Any]) -> str:
    return f"{sum(edge['walks'] > 0 for edge in summary['edges'])} of {len(summary['edges'])}"


def describe(summary: dict[str, Any]) -> str:
    nodes, unvisited = len(summary["nodes"]), summary["unvisited"]
    named = ", ".join(unvisited[:8]) + ", ..." * (len(unvisited) > 8)
    missed = f" (no visit after the warm-up to: {named})" if unvisited else ""
    lines = {
        "idleness": f"{summary['average_idleness']:.1f} s on average, {summary['worst_idleness']:.1f} s at worst",
        "nodes visited": f"{nodes - len(unvisited)} of {nodes}{missed}",
        "edges walked": edges_walked(summary),
        "interferences": summary["interferences"],
        "collisions": summary["collisions"],
    }
    lines |= {name: summary[key] for key, name in _MISHAPS.items() if summary.get(key)}
    if building := summary.get("building"):
        rides, openings = building["rides"], sum(building["door_openings"].values())
        lines["building"] = f"{counted(rides, 'ride')} by lift, {counted(openings, 'door')} opened"
    if touched := [f"{what} for {steps} steps" for what, steps in summary.get("contacts", {}).items() if steps]:
        lines["touched"] = ", ".join(touched)
    if (share := summary.get("localized_share")) is not None:
        lines["pose error"] = f"{summary['pose_error_p99']} m (p99); localized {share:.0%} of the time"
    return "\n".join(f"{name:14} {value}" for name, value in lines.items())

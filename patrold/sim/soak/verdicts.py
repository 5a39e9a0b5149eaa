"""Runs the soak test for one seed to get a verdict, and writes verdicts as JSON and JUnit XML."""

import json
import logging
import shlex
import time
import traceback
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import structlog
import tomli_w

from mapping.files import InputError, atomic_binary_file, atomic_text_file
from patrold.runtime.folders import make_folder
from patrold.runtime.toml import load
from patrold.sim.results.writing import write_results
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.scenario.settings import Scenario, as_written
from patrold.sim.soak import resource_growth as growth
from patrold.sim.soak.checks import Violation
from patrold.sim.soak.fault_schedule import Schedule, draw_scenario, draw_schedule
from patrold.sim.soak.realtime_run import RealSoak, real_faults
from patrold.sim.soak.virtual_run import VirtualSoak
from patrold.site.builtin.buildings import BUILDING
from patrold.site.loading import load_site
from planners.site import Site

FORMAT = 1
_LONG_SIMULATION = 4 * 3600.0
_FIGURES = ("average_idleness", "worst_idleness", "interferences", "collisions", "off_surface")


@dataclass(frozen=True)
class Job:
    """All the parameters of a soak run except its seed."""

    out: Path
    scenario: str | None = None
    site: dict[str, Any] | None = None
    """The `[site]` keys to use instead of a scenario. If neither is given, each seed draws its own scenario."""
    overrides: tuple[tuple[str, Any], ...] = ()
    as_written: bool = False
    """Whether to play only the scenario's own events, and draw no faults."""
    recovery: float | None = None
    real: int | None = None
    """How many robots run as real daemon processes. `None` runs everything in virtual time."""
    netns: str | None = None
    words: tuple[str, ...] = ()
    """The command-line arguments that reproduce this job, for the replay command."""

    def prepare(self, seed: int) -> tuple[Schedule, Site]:
        given = dict(self.overrides)
        name, drawn = self.scenario or "", list[tuple[str, Any]]()
        if name == BUILDING or not (name or self.site):
            name, drawn = draw_scenario(seed, given.get("sim.realism"), is_building=name == BUILDING)
        if "robot.radius" in given:
            drawn = [(key, value) for key, value in drawn if key != "robot.footprint"]
        if given.get("sim.robots") == 1:
            drawn = [(key, value) for key, value in drawn if not key.startswith("sim.team")]
        overrides = [*drawn, *given.items(), ("sim.seed", seed)]
        scenario = load(Scenario, {"site": dict(self.site)}, overrides) if self.site else find_scenario(name, overrides)
        site = load_site(scenario, scenario.site, quiet=True)
        kinds = () if self.as_written else real_faults(self.netns) if self.real else None
        return draw_schedule(scenario, site, kinds, self.recovery), site


@dataclass(frozen=True)
class Verdict:
    seed: int
    site: str
    robots: int
    duration: float
    faults: int
    recovery_bound: float
    seconds: float
    """How long the run took in wall-clock time, s."""
    violations: list[Violation]
    replay: str
    report: str | None
    figures: dict[str, Any] = field(default_factory=dict)
    growth: dict[str, dict[str, float]] = field(default_factory=dict)
    realism: str = "ideal"


def soak(job: Job, seed: int, advance: Callable[[float], None] = lambda _: None) -> Verdict:
    """Run the soak test for one seed. `advance` is called with the fraction of the run that is done."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    began, (schedule, site), folder = time.monotonic(), job.prepare(seed), job.out / f"seed-{seed}"
    scenario, sim, (healed, due) = schedule.scenario, schedule.scenario.sim, schedule.recoveries[0]
    run = RealSoak(schedule, folder, job.real, job.netns) if job.real else VirtualSoak(schedule, site)
    try:
        run.run(lambda now: advance(now / sim.duration))
    except InputError:
        raise
    except Exception as error:  # in a daemon, this would have been a crash
        run.checks.fail("crash", "".join(traceback.format_exception(error))[-3000:])
    is_long = sim.duration >= (growth.LONG_ENOUGH if job.real else _LONG_SIMULATION)
    grown = {name: found for name, samples in run.usage.items() if is_long and (found := growth.growth(samples))}
    for name, what, share in ((name, *item) for name, found in grown.items() for item in found.items()):
        if share >= growth.LIMIT:
            run.checks.fail("growth", f"the {what} of {name} grew by {share:.1%} after the warm-up")
    figures, violations = run.figures(), run.checks.violations
    if violations or job.real:
        make_folder(folder)
        told = [
            {"kind": "soak", "subject": v.rule, "text": v.detail, "cause": "", "raised_at": v.at, "cleared_at": None}
            for v in violations
        ]
        write_results(
            folder, scenario, run.environment.recorder, figures | {"alerts": [*figures.get("alerts", ()), *told]}
        )
        with atomic_text_file(folder / "scenario.toml") as file:
            anywhere = scenario.model_copy(update={"site": scenario.site.resolved()})
            file.write(tomli_w.dumps(as_written(anywhere)))
    return Verdict(
        seed=seed,
        site=scenario.site.builtin or str(scenario.site.map),
        robots=sim.robots,
        duration=sim.duration,
        faults=len(sim.events),
        recovery_bound=round(due - healed),
        seconds=round(time.monotonic() - began, 1),
        violations=violations,
        replay=shlex.join(["patrolctl", "soak", *job.words, "--seed", str(seed)]),
        report=str(folder / "report.html") if violations or job.real else None,
        figures={key: figures[key] for key in _FIGURES},
        growth=grown,
        realism=sim.realism,
    )


def write_verdicts(verdicts: list[Verdict], folder: Path) -> dict[str, Any]:
    """Write soak.json and junit.xml into the folder, and return the content of soak.json."""
    failed = [verdict for verdict in verdicts if verdict.violations]
    summary = {"format": FORMAT, "passed": len(verdicts) - len(failed), "failed": len(failed)}
    whole = summary | {"runs": [asdict(verdict) for verdict in verdicts]}
    with atomic_text_file(folder / "soak.json") as file:
        json.dump(whole, file, indent=1)
    suite = ElementTree.Element("testsuite", name="soak", tests=str(len(verdicts)), failures=str(len(failed)))
    for verdict in verdicts:
        case = ElementTree.SubElement(
            suite, "testcase", classname="soak", name=f"seed-{verdict.seed}", time=str(verdict.seconds)
        )
        if verdict.violations:
            failure = ElementTree.SubElement(case, "failure", message=verdict.violations[0].rule)
            failure.text = "".join(c if c.isprintable() or c == "\n" else " " for c in explain_failure(verdict))
    with atomic_binary_file(folder / "junit.xml") as file:
        ElementTree.ElementTree(suite).write(file, "utf-8", xml_declaration=True)
    return whole


def explain_failure(verdict: Verdict) -> str:
    lines = [f"seed {verdict.seed} failed on {verdict.site} with {verdict.robots} robots ({verdict.realism})"]
    lines += [f"  at {found.at:g} s, {found.rule}: {found.detail}" for found in verdict.violations]
    return "\n".join([*lines, f"  report: {verdict.report}", f"  replay: {verdict.replay}"])

"""Starts and stops the daemon: checks the configuration, warms up, connects the parts, and stops the base on exit."""

import asyncio
import ctypes
import gc
import secrets
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import structlog
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from mapping import InputError
from patrold.actions import PHOTO, Actions
from patrold.drivers import Driver, DriverSetup, find_driver
from patrold.equipment import EquipmentSetup, find_equipment
from patrold.onboard.config import DaemonConfig
from patrold.onboard.current_site import OwnSite
from patrold.onboard.journal.files import JournalFiles
from patrold.onboard.journal.keeper import JournalSetup
from patrold.onboard.parallel_compile import parallel_compile
from patrold.onboard.photos import Camera
from patrold.onboard.state_store import StateStore
from patrold.onboard.supervisor import Dependencies, Supervisor
from patrold.onboard.systemd import extended_start, feed_watchdog, notify
from patrold.onboard.warm_up import warm_up
from patrold.runtime.credentials import check_certificate, read_own_key, read_verifying_key
from patrold.runtime.exits import FAILED, OK
from patrold.runtime.logs import log_as_daemon, log_as_tool
from patrold.runtime.timing import until_signalled
from patrold.runtime.toml import load, parse_override, read_toml
from patrold.site.bundle import pack
from patrold.site.loading import load_site, resolve_route
from planners.site import Site
from planners.strategies import find_strategy
from protocol.fleet.chunks import ChunkedFile
from protocol.transports.process import ProcessTransport

_THREADS = 6
_COMPILING = "compiling, which takes a few minutes the first time"


@dataclass(frozen=True)
class _Checked:
    config: DaemonConfig
    driver: DriverSetup
    equipment: EquipmentSetup | None
    actions: Actions
    site: Site | None
    certificate: str | None
    operator_key: Ed25519PublicKey | None


def check(file: Path, overrides: Sequence[str]) -> int:
    log_as_tool()
    checked = _check(load(DaemonConfig, read_toml(file), map(parse_override, overrides), file), file)
    config, site = checked.config, checked.site
    facts = ["secured" if config.security else "no credentials", f"driver {config.driver.kind}"]
    facts.append(f"a site of {len(site.graph)} nodes" if site else "no site of its own")
    print(f"{file}: good. Robot {config.name} of fleet {config.fleet}, {', '.join(facts)}.")
    return OK


def serve(file: Path, overrides: Sequence[str]) -> int:
    config = load(DaemonConfig, read_toml(file), map(parse_override, overrides), file)
    log_as_daemon(config.log.level)
    strategy, style, footprint = config.patrol.strategy, config.patrol.style, bool(config.robot.footprint)
    with extended_start(_COMPILING), parallel_compile(strategy, style=style, footprint=footprint):
        checked, store = _check(config, file), StateStore(config.state_dir)
        if config.site:
            pack(config.site, store.own_site)
        warm_up(strategy, style=style, footprint=footprint, advance=_show_progress)
    _settle_heap()
    loop = asyncio.new_event_loop()
    loop.set_default_executor(_started_threads())
    return loop.run_until_complete(_serve(checked, store))


def _show_progress(share: float) -> None:
    notify(f"STATUS={_COMPILING}: {share:.0%}")


def _started_threads() -> ThreadPoolExecutor:
    """Return a thread pool with all its threads already started.

    Otherwise a thread would have to be started when several jobs first overlap, which may be days from now.
    """
    pool, barrier = ThreadPoolExecutor(_THREADS, "job"), threading.Barrier(_THREADS)
    wait([pool.submit(barrier.wait) for _ in range(_THREADS)])
    return pool


def _settle_heap() -> None:
    """Return the memory used during loading to the system, and exempt the remaining objects from garbage collection.

    A collection that had to scan all of the compiler's objects would stall the control loop.
    """
    gc.collect()
    gc.freeze()
    getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)  # only glibc has it


def _check(config: DaemonConfig, file: Path) -> _Checked:
    try:
        find_strategy(config.patrol.strategy)
        actions = Actions(config.fleet, config.actions)
        driver, equipment = config.driver_setup, config.equipment_setup
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    certificate = operator_key = None
    if config.security:
        tls = config.security.tls
        certificate = check_certificate(tls.authority, tls.certificate, tls.key)
        operator_key = read_verifying_key(config.security.operator)
    site = load_site(config, config.site) if config.site else None
    if site:
        resolve_route(site, config.route, f"{file}: route")
    return _Checked(config, driver, equipment, actions, site, certificate, operator_key)


def _journal(config: DaemonConfig, store: StateStore) -> JournalSetup:
    files, tls = JournalFiles(store.journal, config.mission.journal_megabytes * 2**20), config.node.tls
    key, certificate = read_own_key(tls.certificate, tls.key) if tls else (None, None)
    return JournalSetup(files, key, certificate, kernel_clock=_kernel_clock)


def _camera(config: DaemonConfig, actions: Actions, driver: Driver) -> Camera | None:
    if actions.has_plugin(PHOTO):
        return None
    if address := config.actions.snapshot_url:
        from patrold.onboard.snapshot import snapshot  # imported late: most robots do not need it

        return partial(snapshot, address)
    return driver.picture if driver.has_camera else None


def _kernel_clock() -> dict[str, float]:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()[:18]
    except OSError:
        return {}
    return {f"kernel {boot}": time.clock_gettime(time.CLOCK_BOOTTIME)}


async def _serve(checked: _Checked, store: StateStore) -> int:
    config, log = checked.config, structlog.get_logger().bind(robot=checked.config.name)
    stored = store.load(config.fleet, checked.operator_key)
    transport = await ProcessTransport.open(replace(config.node, refused=stored.book.retired))
    driver = find_driver(config.driver.kind)(checked.driver)
    equipment = find_equipment(config.equipment.kind)(checked.equipment) if checked.equipment else None
    own = OwnSite(ChunkedFile(store.own_site), checked.site) if checked.site else None
    dependencies = Dependencies(
        transport=transport,
        driver=driver,
        perform=checked.actions.perform,
        store=store,
        stored=stored,
        own_site=own,
        seed=secrets.randbits(128),
        certificate=checked.certificate,
        operator_key=checked.operator_key,
        equipment=equipment,
        journal=_journal(config, store),
        camera=_camera(config, checked.actions, driver),
        refuse=transport.refuse,
    )
    supervisor = Supervisor(config, dependencies)
    channel, gossip = supervisor.channel, supervisor.gossip
    exporter = None
    if config.metrics.port:
        from patrold.onboard.prometheus import MetricsExporter  # imported late: most robots do not need it

        exporter = MetricsExporter(config.metrics, supervisor, lambda: transport.restarts)

    async def run() -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(supervisor.run())
            group.create_task(feed_watchdog(lambda: supervisor.is_healthy, lambda: _summary(supervisor)))
            if exporter:
                group.create_task(exporter.run())
            log.info("ready", fleet=config.fleet, strategy=config.patrol.strategy, secured=bool(config.security))
            notify("READY=1")

    try:
        await until_signalled(run())
    except Exception:
        log.exception("crashed; the base is stopped")
        return FAILED
    finally:
        notify("STOPPING=1")
        if (robot := supervisor.robot) and robot.site.layout:
            robot.building.let_go(robot.site.layout)
        await asyncio.gather(driver.close(), transport.close(), *([equipment.close()] if equipment else ()))
    log.info("stopped", messages_dropped=dict(channel.filter.dropped), orders_rejected=gossip.rejected)
    return OK


def _summary(supervisor: Supervisor) -> str:
    status = supervisor.status()
    return f"{status['state']}: {status['reason'] or status['goal']}"

"""Prometheus metrics. The event loop updates them once a second, and a thread of `prometheus_client` serves them."""

import asyncio
from collections.abc import Callable

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from patrold.onboard.config import MetricsSettings
from patrold.onboard.mission_state import State
from patrold.onboard.supervisor import Supervisor
from protocol.message_filter import Drop


class MetricsExporter(Collector):
    def __init__(self, settings: MetricsSettings, supervisor: Supervisor, network_restarts: Callable[[], int]) -> None:
        self._supervisor, self._network_restarts = supervisor, network_restarts
        self._metrics = self._snapshot(0.0)
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            self._server, _ = start_http_server(settings.port or 0, settings.host, registry)
        except OSError as error:
            raise OSError(f"cannot serve metrics on {settings.host}:{settings.port}: {error.strerror}") from None

    def collect(self) -> list[Metric]:
        return self._metrics

    async def run(self) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            due = clock() + 1
            await asyncio.sleep(1)
            self._metrics = self._snapshot(clock() - due)

    def _snapshot(self, lag: float) -> list[Metric]:
        supervisor, robot, status = self._supervisor, self._supervisor.robot, self._supervisor.status()
        state = GaugeMetricFamily("patrold_state", "1 for the state that the robot is in", labels=["state"])
        for value in State:
            state.add_metric([value], value == supervisor.mission.state)
        dropped = CounterMetricFamily("patrold_messages_dropped", "Team messages that were dropped", labels=["reason"])
        for reason in Drop:
            dropped.add_metric([reason], supervisor.channel.filter.dropped[reason])
        metrics = [
            state,
            dropped,
            CounterMetricFamily("patrold_orders_rejected", "Orders with a bad signature", supervisor.gossip.rejected),
            CounterMetricFamily("patrold_sent_bytes", "Team messages sent", supervisor.channel.bytes_sent),
            CounterMetricFamily(
                "patrold_goals_reached", "Goals reached on this site", robot.agent.arrivals if robot else 0
            ),
            CounterMetricFamily("patrold_network_restarts", "Network processes replaced", self._network_restarts()),
            GaugeMetricFamily("patrold_teammates", "Teammates heard", status["teammates"]),
            GaugeMetricFamily("patrold_alerts", "Alerts that are not over", len(status["alerts"])),
            GaugeMetricFamily("patrold_loop_lag_seconds", "How late the loop last woke", lag),
        ]
        if status["battery"] is not None:
            metrics.append(GaugeMetricFamily("patrold_battery_ratio", "Charge, from 0 to 1", status["battery"]))
        return metrics

"""Exports a run for other tools: its visits as CSV, and the whole run as MCAP for Foxglove."""

import csv
import heapq
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import foxglove
import numpy as np
from foxglove import messages as fox

from mapping.files import atomic_binary_file, atomic_text_file
from patrold.analysis.display_points import site_points
from patrold.analysis.run_record import RunRecord
from patrold.analysis.spreadsheet_text import as_text
from planners import PatrolGraph

_FRAME = "map"
_SIMULATED_EPOCH = 0.0
Entry = tuple[float, str, Any]


def write_visits(run: RunRecord, path: Path) -> None:
    with atomic_text_file(path) as file:
        table = csv.writer(file)
        table.writerow(("t", "until", "time", "node", "robot", "hearsay", "action", "ok", "result"))
        for stay in run.visits:
            time = run.started_at and datetime.fromtimestamp(run.started_at + stay.at, UTC).isoformat("T", "seconds")
            ok = "" if stay.ok is None else int(stay.ok)
            when = f"{stay.at:.1f}", f"{stay.until:.1f}", time
            table.writerow(
                (*when, as_text(stay.node), stay.robot, int(stay.hearsay), stay.action, ok, as_text(stay.result))
            )


def write_mcap(run: RunRecord, path: Path) -> None:
    """Write the map, graph, poses, visits, alerts and coordination messages of a run as MCAP.

    Foxglove draws in single precision, so coordinates beyond 10 km are shifted. The topic `/origin` gives the offset.
    """
    points, colours = site_points(run.site)
    origin = np.where(np.abs(points[0]) > 1e4, np.round(points[0]), 0.0)
    streams = [_poses(run, name, origin) for name in run.tracks]
    streams += [
        iter([(0.0, "/map", _cloud(run, points - origin, colours)), (0.0, "/origin", {"xyz": origin.tolist()})])
    ]
    streams += [((at, "/graph", _graph(run, at, graph, origin)) for at, graph in run.graphs), _alerts(run)]
    streams += [((stay.at, "/visits", stay._asdict()) for stay in run.visits)]
    streams += [((at, "/" + key.split("/", 2)[2], payload) for at, key, payload in run.messages())]
    context, channels = foxglove.Context(), dict[str, foxglove.Channel]()
    with atomic_binary_file(path) as file, foxglove.open_mcap(file, context=context):
        for at, topic, message in heapq.merge(*streams, key=lambda entry: entry[0]):
            is_json = isinstance(message, dict | bytes)
            if topic not in channels:
                schema = None if is_json else message.get_schema()
                encoding = "json" if is_json else "protobuf"
                channels[topic] = foxglove.Channel(topic, schema=schema, message_encoding=encoding, context=context)
            channels[topic].log(message if is_json else message.encode(), log_time=round(1e9 * _epoch(run, at)))


def _epoch(run: RunRecord, at: float) -> float:
    return max(0.0, (run.started_at or _SIMULATED_EPOCH) + at)


def _stamp(run: RunRecord, at: float) -> fox.Timestamp:
    return fox.Timestamp.from_epoch_secs(_epoch(run, at))


def _vector(xyz: Any) -> fox.Vector3:
    return fox.Vector3(x=xyz[0], y=xyz[1], z=xyz[2])


def _pose(xyz: Any = (0, 0, 0), yaw: float = 0.0) -> fox.Pose:
    return fox.Pose(position=_vector(xyz), orientation=fox.Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2)))


def _poses(run: RunRecord, name: str, origin: Any) -> Iterator[Entry]:
    for at, x, y, z, yaw in run.tracks[name] - (0, *origin, 0):
        yield (
            at,
            f"/{name}/pose",
            fox.PoseInFrame(timestamp=_stamp(run, at), frame_id=_FRAME, pose=_pose((x, y, z), yaw)),
        )


def _cloud(run: RunRecord, points: Any, colours: Any) -> fox.PointCloud:
    rows = np.zeros(len(points), [("xyz", "<f4", 3), ("rgba", "u1", 4)])
    rows["xyz"], rows["rgba"] = points, np.column_stack([colours, np.full(len(points), 255)])
    kinds = fox.PackedElementFieldNumericType
    fields = [fox.PackedElementField(name=axis, offset=4 * k, type=kinds.Float32) for k, axis in enumerate("xyz")]
    for k, name in enumerate(("red", "green", "blue", "alpha")):
        fields.append(fox.PackedElementField(name=name, offset=12 + k, type=kinds.Uint8))
    return fox.PointCloud(
        timestamp=_stamp(run, 0), frame_id=_FRAME, pose=_pose(), point_stride=16, fields=fields, data=rows.tobytes()
    )


def _graph(run: RunRecord, at: float, graph: PatrolGraph, origin: Any) -> fox.SceneUpdate:
    places, ink = {node.name: node.position - origin for node in graph}, fox.Color(r=0.1, g=0.5, b=0.9, a=1)
    ends = [fox.Point3(x=x, y=y, z=z) for edge in graph.edges for x, y, z in map(places.__getitem__, edge)]
    entity = fox.SceneEntity(
        timestamp=_stamp(run, at),
        frame_id=_FRAME,
        id="graph",
        spheres=[fox.SpherePrimitive(pose=_pose(xyz), size=_vector((0.3,) * 3), color=ink) for xyz in places.values()],
        lines=[
            fox.LinePrimitive(
                type=fox.LinePrimitiveLineType.LineList, pose=_pose(), thickness=0.03, points=ends, color=ink
            )
        ],
        texts=[
            fox.TextPrimitive(pose=_pose(np.add(xyz, (0, 0, 0.5))), billboard=True, font_size=0.3, color=ink, text=name)
            for name, xyz in places.items()
        ],
    )
    return fox.SceneUpdate(entities=[entity])


def _alerts(run: RunRecord) -> Iterator[Entry]:
    events = [(alert["raised_at"], True, alert) for alert in run.summary.get("alerts", ())]
    events += [(alert["cleared_at"], False, alert) for _, _, alert in events if alert["cleared_at"] is not None]
    for at, is_raised, alert in sorted(events, key=lambda event: event[0]):
        text = f"{alert['text']}: {alert['cause']}" if is_raised else f"over: {alert['text']}"
        level = fox.LogLevel.Warning if is_raised else fox.LogLevel.Info
        yield at, "/alerts", fox.Log(timestamp=_stamp(run, at), level=level, name=alert["subject"], message=text)

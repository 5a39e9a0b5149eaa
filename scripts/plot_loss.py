"""Draw docs/pictures/loss.svg: idleness against the share of messages that are lost."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks import quiet
from mapping.files import atomic_text_file
from patrold.cli.terminal import progress
from patrold.sim.virtual.deadlock_trials import trial

SITES, LOSSES = ("crossroads", "ring", "fork"), (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1)
COLOURS = {"planned": "#1565c0", "cc": "#c75b00"}
PANELS = {"average_idleness": "Average idleness, s", "worst_idleness": "Worst idleness, s"}
PICTURE = Path(__file__).parent.parent / "docs" / "pictures" / "loss.svg"
_WIDTH, _HEIGHT = 300, 180


def play(case: tuple[str, float, str]) -> dict[str, Any]:
    strategy, loss, site = case
    keys = [f"patrol.strategy={strategy}", f"sim.loss={loss}", "sim.robots=4", "sim.duration=600"]
    return trial(site, [*keys, "robot.max_speed=0.8", "robot.max_turn_rate=2.0"]).figures


def panel(title: str, lines: dict[str, list[float]]) -> str:
    highest = max(map(max, lines.values()))
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 200) if highest < 5 * step)
    top = step * (int(highest / step) + 1)
    parts = [f'<text y="-12" font-weight="bold">{title}</text>']
    for level in range(0, top + 1, step):
        y = _HEIGHT * (1 - level / top)
        parts.append(
            f'<path d="M0 {y}H{_WIDTH}" stroke="#ddd"/><text x="-6" y="{y + 4}" text-anchor="end">{level}</text>'
        )
    for percent in range(0, 101, 20):
        parts.append(f'<text x="{_WIDTH * percent / 100}" y="{_HEIGHT + 16}" text-anchor="middle">{percent}</text>')
    parts.append(f'<text x="{_WIDTH / 2}" y="{_HEIGHT + 34}" text-anchor="middle">Messages lost, %</text>')
    for strategy, values in lines.items():
        colour, points = (
            COLOURS[strategy],
            [(_WIDTH * x, _HEIGHT * (1 - y / top)) for x, y in zip(LOSSES, values, strict=True)],
        )
        line = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{colour}"/>' for x, y in points]
        parts.append(f'<text x="{points[3][0] - 30:.1f}" y="{points[3][1] - 12:.1f}" fill="{colour}">{strategy}</text>')
    return "".join(parts)


def main() -> None:
    cases, runs = list(product(COLOURS, LOSSES, SITES)), {}
    with ProcessPoolExecutor(initializer=quiet) as pool, progress("Simulating", len(cases)) as advance:
        for case, figures in zip(cases, pool.map(play, cases), strict=True):
            runs[case] = figures
            advance(len(runs))
            print(*case, {key: figures[key] for key in (*PANELS, "interferences", "collisions", "unvisited")})
    panels = [
        panel(
            title,
            {s: [statistics.mean(runs[s, loss, site][key] for site in SITES) for loss in LOSSES] for s in COLOURS},
        )
        for key, title in PANELS.items()
    ]
    with atomic_text_file(PICTURE) as file:
        file.write(
            '<svg xmlns="http://www.w3.org/2000/svg" width="740" height="260" font-family="sans-serif" font-size="12">'
        )
        file.write('<rect width="740" height="260" fill="white"/>\n')
        file.writelines(f'<g transform="translate({45 + 370 * k} 34)">{each}</g>\n' for k, each in enumerate(panels))
        file.write("</svg>\n")


if __name__ == "__main__":
    main()

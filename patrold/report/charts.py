"""Line charts, as inline SVG."""

import math

import numpy as np

from mapping.kernels import Floats

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 360, 230, 40, 12, 10, 38


def svg_points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def chart(title: str, times: Floats, values: Floats, spread: Floats | None = None) -> str:
    """`values` against time, in a band of `spread` either way."""
    unit, seconds = ("hours", 3600) if times[-1] > 14400 else ("minutes", 60) if times[-1] > 240 else ("seconds", 1)
    high = values if spread is None else values + spread
    y_step, x_step = _round_step(max(float(high.max()), 4)), _round_step(times[-1] / seconds)
    top = y_step * math.ceil(max(float(high.max()), 4) / y_step)

    def x_of(time: Floats) -> Floats:
        return np.interp(time, (0, times[-1]), (_LEFT, _WIDTH - _RIGHT))

    def y_of(value: Floats) -> Floats:
        return np.interp(value, (0, top), (_HEIGHT - _BOTTOM, _TOP))

    parts = []
    levels, moments = np.arange(0, top * 1.001, y_step), np.arange(0, times[-1] / seconds * 1.001, x_step)
    for level, y in zip(levels, y_of(levels), strict=True):
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{level:g}</text>')
    for moment, x in zip(moments, x_of(moments * seconds), strict=True):
        parts.append(f'<text x="{x:.1f}" y="{_HEIGHT - _BOTTOM + 16}" text-anchor="middle">{moment:g}</text>')
    parts.append(f'<text x="{(_LEFT + _WIDTH) / 2}" y="{_HEIGHT - 4}" text-anchor="middle">{unit}</text>')
    if spread is not None:
        outline = svg_points(x_of(np.append(times, times[::-1])), y_of(np.append(high, (values - spread)[::-1])))
        parts.append(f'<polygon class="band" points="{outline}"/>')
    parts.append(f'<polyline class="line" points="{svg_points(x_of(times), y_of(values))}"/>')
    svg = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">{"".join(parts)}</svg>'
    return f"<figure><figcaption>{title}</figcaption>{svg}</figure>"


def _round_step(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / 6))
    return next(factor * power for factor in (1, 2, 5, 10) if span / (factor * power) <= 6)

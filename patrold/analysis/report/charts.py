"""Line charts, as inline SVG."""

import math
from collections.abc import Iterable

import numpy as np

from mapping.kernels import Floats, Mask

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 360, 230, 40, 12, 10, 38


def svg_points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def stretches(known: Mask) -> list[slice]:
    return [slice(*ends) for ends in np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)]


def chart(
    title: str, times: Floats, values: Floats, spread: Floats | None, shaded: Iterable[tuple[float, float]]
) -> str:
    """Plot `values` against time, with a band of `spread` on either side and the time spans `shaded` marked.

    The line has a gap wherever the values are NaN.
    """
    unit, seconds = ("hours", 3600) if times[-1] > 14400 else ("minutes", 60) if times[-1] > 240 else ("seconds", 1)
    high = values if spread is None else values + spread
    highest = float(np.fmax.reduce(high, initial=4))
    y_step, x_step = _round_step(highest), _round_step(times[-1] / seconds)
    top = y_step * math.ceil(highest / y_step)

    def x_of(time: Floats) -> Floats:
        return np.interp(time, (0, times[-1]), (_LEFT, _WIDTH - _RIGHT))

    def y_of(value: Floats) -> Floats:
        return np.interp(value, (0, top), (_HEIGHT - _BOTTOM, _TOP))

    parts = []
    for left, right in x_of(np.reshape(list(shaded), (-1, 2))):
        parts.append(
            f'<path class="deaf" d="M{left:.1f} {_TOP}H{max(right, left + 1):.1f}V{_HEIGHT - _BOTTOM}H{left:.1f}"/>'
        )
    levels, moments = np.arange(0, top * 1.001, y_step), np.arange(0, times[-1] / seconds * 1.001, x_step)
    for level, y in zip(levels, y_of(levels), strict=True):
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{level:g}</text>')
    for moment, x in zip(moments, x_of(moments * seconds), strict=True):
        parts.append(f'<text x="{x:.1f}" y="{_HEIGHT - _BOTTOM + 16}" text-anchor="middle">{moment:g}</text>')
    parts.append(f'<text x="{(_LEFT + _WIDTH) / 2}" y="{_HEIGHT - 4}" text-anchor="middle">{unit}</text>')
    for part in stretches(np.isfinite(values)):
        x = x_of(times[part])
        if spread is not None:
            outline = svg_points(np.append(x, x[::-1]), y_of(np.append(high[part], (values - spread)[part][::-1])))
            parts.append(f'<polygon class="band" points="{outline}"/>')
        parts.append(f'<polyline class="line" points="{svg_points(x, y_of(values[part]))}"/>')
    svg = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">{"".join(parts)}</svg>'
    return f"<figure><figcaption>{title}</figcaption>{svg}</figure>"


def _round_step(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / 6))
    return next(factor * power for factor in (1, 2, 5, 10) if span / (factor * power) <= 6)

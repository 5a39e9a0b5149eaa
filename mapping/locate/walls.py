"""Proposes poses by cross-correlating top-down images of the scan and the map, at every heading.

This suits sites with walls and few objects. The search is exhaustive, so it also finds the other places that make a
match ambiguous.
"""

import math

import numpy as np
from scipy import fft, ndimage

from mapping import se3
from mapping.kernels import Floats, Ints, kernel
from mapping.registration import Surfels
from mapping.voxels import slot, voxel_at

_HEADINGS = 120
_MOST_PIXELS = 700
_REACH = 20.0
_PEAKS, _PEAKS_PER_HEADING = 40, 10
_WALL_VOXELS = 4
"""A pixel has the full weight of a wall if its column holds this many upright voxels."""


class WallImage:
    def __init__(self, upright: Floats, surfels: Surfels) -> None:
        self._surfels = surfels
        low, high = np.percentile(upright, (0.1, 99.9), axis=0) if len(upright) else np.zeros((2, 3))
        self._heights = np.arange(low[2] - 2, high[2] + 2, surfels.size)
        self._cell = max(1.2 * surfels.size, (float((high - low)[:2].max()) + 2 * _REACH) / _MOST_PIXELS)
        self._corner = low[:2] - _REACH / 2
        self._shape = [fft.next_fast_len(int(side), real=True) for side in ((high - low)[:2] + _REACH) / self._cell + 2]
        pixels = np.floor((upright[:, :2] - self._corner) / self._cell).astype(int)
        pixels = pixels[((pixels >= 0) & (pixels < self._shape)).all(axis=1)]
        walls = ndimage.gaussian_filter(self._image(pixels), 0.9)
        walls = np.minimum(walls, 0.35)  # a thick wall matches no better than a thin one, and clutter matches worse
        self._spectrum = fft.rfft2(walls - 0.7 * ndimage.uniform_filter(walls, 11))

    def match(self, upright: Floats, scan: Floats, near: tuple[Floats, float, float] | None = None) -> list[Floats]:
        """Return the best distinct poses. `near` is a pose, a distance and an angle that limit the search."""
        points, peaks = upright[np.hypot(upright[:, 0], upright[:, 1]) < _REACH], []
        allowed = np.ones(self._shape, np.bool_)
        if near:
            offsets = np.indices(self._shape).T * self._cell + self._corner - near[0][:2, 3]
            allowed = near[1] >= np.linalg.norm(offsets, axis=2).T
        for yaw in np.arange(_HEADINGS) * math.tau / _HEADINGS:
            turn = se3.planar(0, 0, 0, yaw)
            if near and se3.difference(turn, near[0])[1] > near[2]:
                continue
            pixels = np.floor(se3.apply(turn, points)[:, :2] / self._cell).astype(int) % self._shape
            scores = fft.irfft2(self._spectrum * fft.rfft2(self._image(pixels)).conj(), self._shape) * allowed
            for _ in range(_PEAKS_PER_HEADING):
                i, j = divmod(int(scores.argmax()), self._shape[1])
                peaks.append(
                    (
                        float(scores[i, j]),
                        se3.planar(self._corner[0] + i * self._cell, self._corner[1] + j * self._cell, 0, yaw),
                    )
                )
                scores[max(0, i - 4) : i + 5, max(0, j - 4) : j + 5] = 0
        chosen: list[Floats] = []
        for _, pose in sorted(peaks, key=lambda peak: -peak[0]):
            if all(
                apart > 4 * self._cell or turned > 0.25 for apart, turned in (se3.difference(pose, c) for c in chosen)
            ):
                chosen.append(pose)
                if len(chosen) == _PEAKS:
                    break
        return [raised for pose in chosen for raised in self._at_its_heights(pose, scan[:: 1 + len(scan) // 400])]

    def _image(self, pixels: Ints) -> Floats:
        counts = np.bincount(pixels[:, 0] * self._shape[1] + pixels[:, 1], minlength=math.prod(self._shape))
        return (np.minimum(counts, _WALL_VOXELS).astype(np.float32) / _WALL_VOXELS).reshape(self._shape)

    def _at_its_heights(self, pose: Floats, sample: Floats) -> list[Floats]:
        """Return the pose at the height of the best-fitting storey, and of the next if that fits nearly as well."""
        hits = _hits(self._surfels, se3.apply(pose, sample), self._heights)
        best = self._heights[hits.argmax()]
        elsewhere = hits * (abs(self._heights - best) > 1.2)
        heights = [best, self._heights[elsewhere.argmax()]] if elsewhere.max() > 0.6 * hits.max() else [best]
        return [se3.planar(0, 0, z, 0) @ pose for z in heights]


@kernel
def _hits(surfels: Surfels, points: Floats, heights: Floats) -> Ints:
    hits = np.zeros(len(heights), np.int64)
    for k, height in enumerate(heights):
        for x, y, z in points:
            hits[k] += surfels.table[slot(surfels.table, voxel_at(x, y, z + height, surfels.size)), 0] != 0
    return hits

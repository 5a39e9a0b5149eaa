"""The built-in action `photo`: takes a picture, keeps it on the robot's disk, and notes it in the journal.

The journal's signed entry holds the picture's digest, by which a core fetches it. So a changed picture shows.
"""

import asyncio
import io
from collections.abc import Awaitable, Callable
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from mapping.files import atomic_binary_file
from patrold.actions import ActionRequest
from patrold.onboard.journal.keeper import Journal
from protocol.fleet.chunks import ChunkedFile, ref_of
from protocol.fleet.orders import FileRef

Camera: TypeAlias = Callable[[float], Awaitable[bytes]]
"""Takes a timeout in seconds, and returns a new picture as the bytes of a JPEG, PNG or similar file."""
_LONGEST_SIDE, _QUALITY, _MOST_PIXELS = 1280, 80, 50_000_000
_FORMATS = "JPEG", "PNG", "BMP", "PPM", "TIFF", "WEBP"


class Photos:
    def __init__(self, camera: Camera, folder: Path, most_bytes: float, journal: Journal) -> None:
        self._camera, self._folder, self._most_bytes, self._journal = camera, folder, most_bytes, journal
        self._chunked = lru_cache(maxsize=2)(ChunkedFile)

    async def take(self, request: ActionRequest) -> str:
        picture = await self._camera(request.timeout)
        ref = await asyncio.get_running_loop().run_in_executor(None, self._keep, picture)
        self._journal.add("photo", node=request.node[:64], photo=ref)
        return f"photo {ref.digest[:8]}"

    def find(self, digest: str) -> ChunkedFile | None:
        """Return the photo for a peer that asks for it, unless it has been dropped."""
        try:
            return self._chunked(self._folder / f"{digest}.jpg") if digest.isalnum() else None
        except OSError:
            return None

    def _keep(self, picture: bytes) -> FileRef:
        jpeg = _as_small_jpeg(picture)
        self._folder.mkdir(exist_ok=True)
        used, files = len(jpeg), [(path.stat(), path) for path in self._folder.iterdir()]
        for facts, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            if (used := used + facts.st_size) > self._most_bytes:
                path.unlink()
        with atomic_binary_file(self._folder / f"{(ref := ref_of(jpeg)).digest}.jpg") as file:
            file.write(jpeg)
        return ref


def _as_small_jpeg(picture: bytes) -> bytes:
    from PIL import Image, ImageOps  # imported late: a robot with no camera does not need it

    try:
        image = Image.open(io.BytesIO(picture), formats=_FORMATS)
        if image.width * image.height > _MOST_PIXELS:
            raise ValueError(
                f"the camera's picture has {image.width} by {image.height} pixels; the limit is 50 million"
            )
        image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
        ImageOps.exif_transpose(image).convert("RGB").save(jpeg := io.BytesIO(), "JPEG", quality=_QUALITY)
    except OSError:
        raise ValueError("what the camera sent is not a whole JPEG or PNG picture") from None
    return jpeg.getvalue()

"""The photos on the proof of patrol: small copies within the page, each a link to the whole picture."""

import base64
import io
from collections import defaultdict
from html import escape
from itertools import islice

from PIL import Image

from patrold.analysis.local_time import local
from patrold.analysis.proof.record import PatrolRecord
from protocol.fleet.store_messages import Photo

_MOST_SHOWN, _SIZE = 48, (280, 210)


def file_name(photo: Photo) -> str:
    return f"photos/{photo.digest}.jpg"


def gallery(record: PatrolRecord) -> str:
    """Return the page's section of photos. If there are too many, it has the latest few of each place."""
    by_place = defaultdict[str, list[Photo]](list)
    for photo in record.photos:
        by_place[photo.node].append(photo)
    figures: list[str] = []
    for photos in by_place.values():
        latest_first = (_figure(record, photo) for photo in reversed(photos))
        figures += reversed(list(islice(filter(None, latest_first), max(1, _MOST_SHOWN // len(by_place)))))
    missing = len(record.photos) - len(figures)
    note = (
        f'<p class="faint">{missing:,} more were taken. They are left out for lack of room, or are still on their way '
        "from the robots, or are no longer kept.</p>"
    )
    return f'<h2>Photos</h2><div class="photos">{"".join(figures)}</div>{note * bool(missing)}' * bool(record.photos)


def _figure(record: PatrolRecord, photo: Photo) -> str:
    try:
        image = Image.open(io.BytesIO(record.read_photo(photo.digest) or b""), formats=["JPEG"])
        image.thumbnail(_SIZE)
        image.convert("RGB").save(small := io.BytesIO(), "JPEG", quality=70)
    except (OSError, Image.DecompressionBombError):
        return ""
    caption = escape(f"{photo.node}, {local(photo.at, record.zone):%a %H:%M:%S}, {photo.robot}")
    source = f"data:image/jpeg;base64,{base64.b64encode(small.getvalue()).decode()}"
    picture = f'<a href="{file_name(photo)}"><img src="{source}" alt="{caption}"></a>'
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"

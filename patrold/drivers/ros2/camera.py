"""Takes one picture from an image topic.

It subscribes on a link of its own, and only for that moment. A stream of images thus never delays the scans or the
commands, and costs nothing between checkpoints.
"""

import io
import queue
from contextlib import closing, suppress
from typing import Any

from patrold.drivers.ros2.links import Subscription
from patrold.drivers.ros2.links.opening import open_link
from patrold.drivers.ros2.message_types import IMAGES
from patrold.drivers.ros2.options import Ros2Options

_LAYOUTS = {
    "rgb8": ("RGB", "RGB"),
    "bgr8": ("RGB", "BGR"),
    "8uc3": ("RGB", "BGR"),
    "rgba8": ("RGB", "RGBX"),
    "bgra8": ("RGB", "BGRX"),
    "mono8": ("L", "L"),
    "8uc1": ("L", "L"),
    "mono16": ("L", "L;16"),
}
"""For each of ROS's encodings, Pillow's mode and its name for the layout of the bytes."""
_PERIOD = 0.5


def take_picture(options: Ros2Options, node_name: str, timeout: float) -> bytes:
    """Wait for the next image, and return it as the bytes of a file. Raise `OSError` or `ValueError` with the cause."""
    topic, images = options.full_name(options.image_topic), queue.Queue[Any](1)

    def receive(message: Any, _at: float, _is_latched: bool) -> None:
        with suppress(queue.Full):
            images.put_nowait(message)

    with closing(open_link(options, node_name, [Subscription(topic, IMAGES, receive, period=_PERIOD)])) as link:
        try:
            message = images.get(timeout=0.9 * timeout)
        except queue.Empty:
            cure = link.problem.cause if link.problem else "check the camera, and driver.image_topic"
            raise OSError(f"no image came on {topic}; {cure}") from None
    if message is None:
        raise ValueError(f"the messages on {topic} are neither Image nor CompressedImage")
    return bytes(message.data) if hasattr(message, "format") else _as_file(message, topic)


def _as_file(message: Any, topic: str) -> bytes:
    from PIL import Image  # imported late: a robot with no camera does not need it

    if (encoding := message.encoding.lower()) not in _LAYOUTS:
        raise ValueError(
            f"the images on {topic} are {message.encoding}; set driver.image_topic to the camera's compressed topic, "
            f"or to one in {', '.join(_LAYOUTS)}"
        )
    mode, layout = _LAYOUTS[encoding]
    layout += "B" * (encoding == "mono16" and bool(message.is_bigendian))
    image = Image.frombytes(mode, (message.width, message.height), bytes(message.data), "raw", layout, message.step)
    image.save(file := io.BytesIO(), "BMP")
    return file.getvalue()

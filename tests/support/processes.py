"""Finding the processes that a test has started."""

from pathlib import Path


def running_with(text):
    """The processes whose command line holds `text`."""
    found = []
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if str(text).encode() in entry.read_bytes():
                found.append(entry.parent.name)
        except OSError:
            continue
    return found

"""Fetches a picture from the snapshot address of a network camera."""

import asyncio
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from urllib.parse import unquote, urlsplit

MAX_BYTES = 32 * 2**20


async def snapshot(address: str, seconds: float) -> bytes:
    """Raise `OSError` if there is no picture. Its message never holds the address's credentials."""
    return await asyncio.to_thread(_fetch, address, seconds)


def _fetch(address: str, timeout: float) -> bytes:
    parts, passwords = urlsplit(address), urllib.request.HTTPPasswordMgrWithDefaultRealm()
    host, deadline, picture = parts.netloc.rpartition("@")[2], time.monotonic() + timeout, bytearray()
    bare = parts._replace(netloc=host).geturl()
    if parts.username:
        passwords.add_password(
            None, f"{parts.scheme}://{host}/", unquote(parts.username), unquote(parts.password or "")
        )
    logins = urllib.request.HTTPDigestAuthHandler(passwords), urllib.request.HTTPBasicAuthHandler(passwords)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({}), *logins).open(bare, timeout=timeout) as reply:
            if reply.headers.get_content_maintype() == "multipart":
                raise OSError("that is the address of its video; give that of a single picture")
            while part := reply.read1(2**16):
                picture += part
                if len(picture) > MAX_BYTES or time.monotonic() > deadline:
                    raise OSError(f"the picture is over {MAX_BYTES >> 20} MB, or comes too slowly")
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if type(error) is urllib.error.URLError else error
        raise OSError(f"the camera at {host} gave no picture: {cause}") from None
    return bytes(picture)

"""Where the console listens. Any address but loopback needs TLS and a login."""

import os
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from mapping import InputError
from patrold.runtime.endpoints import is_loopback

DEFAULT_PORT = 8450


@dataclass(frozen=True)
class Listener:
    port: int | None = None
    """If it is `None`, the default port is used, or any free port if that is taken."""
    host: str = "127.0.0.1"
    certificate: Path | None = None
    key: Path | None = None
    login: bool = False

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise InputError("--certificate and --key go together; give both")
        if self.certificate is None and not is_loopback(self.host):
            raise InputError(
                f"--listen {self.host}: beyond loopback the console needs TLS; give --certificate and --key"
            )

    @property
    def needs_login(self) -> bool:
        return self.login or not is_loopback(self.host)

    @property
    def tls(self) -> ssl.SSLContext | None:
        if self.certificate is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            cause = (
                "give a PEM certificate, and its key with no passphrase"
                if isinstance(error, ssl.SSLError)
                else error.strerror
            )
            raise InputError(f"{self.certificate} and {self.key}: cannot be used for TLS; {cause}") from None
        return context

    def open(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        for port in (DEFAULT_PORT, 0) if self.port is None else (self.port,):
            try:
                return socket.create_server((self.host.strip("[]"), port), family=family)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise OSError(
            f"cannot serve the console at {self.host} on port {port} ({cause}); give another with --port or --listen"
        )

    def address(self, port: int) -> str:
        host = self.host.strip("[]")
        host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        return f"{'https' if self.certificate else 'http'}://{host}:{port}/"

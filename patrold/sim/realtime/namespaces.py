"""Emulated hosts for network tests, each in a Linux network namespace. Creating them needs root.

Each host has two interfaces: `radio`, on which faults can be injected, and `wire`, which always works.

The namespaces are anonymous. Each is kept alive by a child process that dies with this process, so nothing is left
behind however this process ends.
"""

import ctypes
import os
import shutil
import subprocess
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mapping.files import InputError
from patrold.sim.realtime.processes import dying_with_parent

HUB = "10.78.0.254"
"""The address of this process on the wired network."""
HERE = "here"
"""The host name that stands for this process, which has a radio interface too."""
_MOVED = 100
_CLONE_NEWNET = 0x40000000
_TOOLS = {"ip": "iproute2", "tc": "iproute2", "nft": "nftables", "nsenter": "util-linux", "unshare": "util-linux"}


class Hosts:
    def __init__(self, names: Sequence[str], holders: Mapping[str, int]) -> None:
        self._numbers, self._holders = {name: k for k, name in enumerate(names, 1)} | {HERE: 254}, holders

    def radio(self, name: str, *, moved: bool = False) -> str:
        return f"10.77.{_MOVED * moved}.{self._numbers[name]}"

    def wire(self, name: str) -> str:
        return f"10.78.0.{self._numbers[name]}"

    def inside(self, name: str) -> list[str]:
        """Return the prefix that makes a command line run on the named host."""
        return [] if name == HERE else [_tool("nsenter"), f"--net=/proc/{self._holders[name]}/ns/net"]

    def move(self, name: str, *, away: bool) -> None:
        """Change a host's radio address to its alternative one if `away`, or else back to the original."""
        commands = f"address flush dev radio\naddress add {self.radio(name, moved=away)}/16 dev radio\n"
        _run([*self.inside(name), _tool("ip"), "-batch", "-"], commands)

    def slow_down(self, name: str, kilobits: int) -> None:
        """Limit a host's radio to `kilobits` per second each way, like a link with a deep buffer and no bursts."""
        shaper = f"root tbf rate {kilobits}kbit burst 1600 latency 2s".split()
        for inside, device in ((self.inside(name), "radio"), ([], f"radio{self._numbers[name]}")):
            _run([*inside, _tool("tc"), "qdisc", "replace", "dev", device, *shaper])

    def bytes_sent(self, name: str) -> int:
        """Return the bytes that a host has sent by radio, counting the Ethernet header and all headers inside it."""
        lines = Path(f"/proc/{self._holders[name]}/net/dev").read_text().splitlines()
        return next(int(line.partition(":")[2].split()[8]) for line in lines if line.strip().startswith("radio:"))

    def drop_packets(self, name: str, loss: float, deaf_to: Collection[str] = ()) -> None:
        """Drop the fraction `loss` of the radio packets that reach a host, and all from the hosts in `deaf_to`."""
        rules = [f"ip saddr {self.radio(other, moved=moved)} drop" for other in deaf_to for moved in (False, True)]
        rules += ["drop" if loss >= 1 else f"numgen random mod 1000 < {round(1000 * loss)} drop"] * (loss > 0)
        body = "".join(f"iifname radio {rule}\n" for rule in rules)
        ruleset = f"flush ruleset\ntable ip faults {{ chain input {{ type filter hook input priority 0\n{body}}}\n}}\n"
        _run([*self.inside(name), _tool("nft"), "-f", "-"], ruleset)


@contextmanager
def hosts(names: Sequence[str], kilobits: int = 2000) -> Iterator[Hosts]:
    """Create a host for each name, with a radio that sends at most `kilobits` per second.

    Inside the context, the calling thread and any threads that it starts are in a new network namespace too.
    """
    libc, ip = ctypes.CDLL(None, use_errno=True), _tool("ip")
    with ExitStack() as stack:
        home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        stack.callback(os.close, home)
        if libc.unshare(_CLONE_NEWNET):
            raise OSError(f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")
        stack.callback(libc.setns, home, _CLONE_NEWNET)
        # A bridge with no address of its own takes that of a port, and changes it as ports are added.
        bridges = "".join(
            f"link add {bridge} address 02:00:00:00:00:0{k} type bridge\nlink set {bridge} up\n"
            for k, bridge in enumerate(("radio", "wire"))
        )
        made = Hosts(names, holders := {name: stack.enter_context(_holder()) for name in names})
        addresses = f"address add {HUB}/16 dev wire\naddress add {made.radio(HERE)}/16 dev radio\n"
        _run([ip, "-batch", "-"], f"link set lo up\n{bridges}{addresses}")
        for k, name in enumerate(names, 1):
            for bridge, address in (("radio", made.radio(name)), ("wire", made.wire(name))):
                pair = f"link add {bridge}{k} type veth peer name {bridge} netns {holders[name]}"
                _run([ip, "-batch", "-"], f"{pair}\nlink set {bridge}{k} master {bridge} up\n")
                own = f"link set lo up\naddress add {address}/16 dev {bridge}\nlink set {bridge} up\n"
                _run([*made.inside(name), ip, "-batch", "-"], own)
            shaper = f"qdisc add dev radio root tbf rate {kilobits}kbit burst 16kb latency 200ms"
            _run([*made.inside(name), _tool("tc"), *shaper.split()])
        yield made


@contextmanager
def _holder() -> Iterator[int]:
    """Start an idle process that keeps a new network namespace alive, and yield its process id."""
    command, pipe = [_tool("unshare"), "--net", "sh", "-c", "echo; exec cat"], subprocess.PIPE
    with subprocess.Popen([*dying_with_parent(), *command], stdin=pipe, stdout=pipe, start_new_session=True) as holder:
        assert holder.stdout
        holder.stdout.readline()
        yield holder.pid


def _tool(name: str) -> str:
    if path := shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"):
        return path
    raise InputError(f"network namespaces need `{name}`; install the package {_TOOLS[name]}")


def _run(command: list[str], text: str = "") -> None:
    done = subprocess.run(command, input=text, text=True, capture_output=True, check=False)
    if done.returncode:
        raise OSError(f"{' '.join(command)}: {done.stderr.strip()}")

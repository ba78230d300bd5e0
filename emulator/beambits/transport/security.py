"""Who may reach a socket: loopback by default, and otherwise CURVE keys or an explicit choice."""

import ipaddress
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth

from beambits.base.errors import InputError
from beambits.files.output import claim_folder


def is_address(text: str) -> bool:
    return text.startswith(("tcp://", "ipc://"))


def is_local(address: str) -> bool:
    """Whether only this machine can reach ``address``. No name is looked up.

    >>> is_local("tcp://127.0.0.1:5555"), is_local("tcp://*:5555")
    (True, False)
    """
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def attach(socket: zmq.Socket, address: str, *, bind: bool) -> str:
    """Binds or connects, and returns the address with any wildcard port filled in."""
    if not is_address(address):
        raise InputError(f"{address!r} is not an address; write tcp://HOST:PORT or ipc://PATH")
    socket.ipv6 = "[" in address
    try:
        # ZeroMQ would take over the path from a device that is serving there, or delete a file.
        if bind and address.startswith("ipc://") and _in_use(Path(address.removeprefix("ipc://"))):
            raise zmq.ZMQError(zmq.EADDRINUSE)
        (socket.bind if bind else socket.connect)(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        raise InputError(
            f"{address} cannot be used: {zmq.strerror(error.errno or 0)}; "
            "give a free tcp://HOST:PORT or ipc://PATH"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _in_use(path: Path) -> bool:
    import socket

    if not path.is_socket():
        return path.exists()
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(str(path)) == 0


@dataclass(frozen=True)
class Keys:
    """CURVE keys: one's own secret key file, and the public key files of the peers admitted.

    A client has one peer, the server.
    """

    secret: Path
    peers: Sequence[Path]

    def secure_client(self, socket: zmq.Socket) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._pair()
        socket.curve_serverkey = _load(self.peers[0])[0]

    def secure_server(self, socket: zmq.Socket) -> "AllowedClients":
        socket.curve_publickey, socket.curve_secretkey = self._pair()
        socket.curve_server = True
        return AllowedClients(frozenset(_load(peer)[0] for peer in self.peers))

    def _pair(self) -> tuple[bytes, bytes]:
        public, secret = _load(self.secret)
        if secret is None:
            raise InputError(f"{self.secret} holds no secret key; give the .key_secret file")
        return public, secret


@dataclass(frozen=True)
class AllowedClients:
    """The list of clients, in the form that ZeroMQ's authenticator asks."""

    keys: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


def make_keys(stem: Path) -> tuple[Path, Path]:
    """The public and the secret key file, which only its owner can read."""
    names = [f"{stem.name}.key", f"{stem.name}.key_secret"]
    if any((stem.parent / name).exists() for name in names):
        raise InputError(f"keys named {stem} exist already; choose another name")
    folder = claim_folder(stem.parent, names, force=False)
    os.close(os.open(folder / names[1], os.O_CREAT | os.O_EXCL, 0o600))
    public, secret = zmq.auth.create_certificates(folder, stem.name)
    return Path(public), Path(secret)


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if any(len(key) != 40 for key in (public, secret or public)):
            raise ValueError
    except (OSError, ValueError):
        raise InputError(
            f"{path} is missing or is not a key; make one with beambits keygen"
        ) from None
    return public, secret

"""CURVE keys: one file for the daemon and one for its clients. Each names the other's key."""

import asyncio
import hmac
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zmq
from zmq.auth import Authenticator

from online_bci.errors import BciError

KEYS_VERSION = 1
_MAX_KEY_BYTES = 4096
_DOMAIN = "online-bci"
_STOP = "inproc://stop-admitting"

Role = Literal["daemon", "client"]
_Z85 = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]


class Keys(msgspec.Struct, frozen=True):
    version: int
    role: Role
    public: _Z85
    secret: _Z85
    peer: _Z85  # the other side's public key

    def __repr__(self) -> str:
        return f"Keys(role={self.role!r}, public={self.public!r})"

    def callback(self, domain: str, public: bytes) -> bool:
        """Whether ``zmq.auth`` is to admit the client with that key."""
        return hmac.compare_digest(public, self.peer.encode())


def make_keys(folder: Path) -> tuple[Path, Path]:
    """Write ``daemon.key`` and ``client.key``, readable by their owner alone."""
    paths = folder / "daemon.key", folder / "client.key"
    for path in paths:
        if path.exists():
            raise BciError(f"{path} exists, and keys are never replaced. Choose another folder.")
    daemon, client = ([key.decode() for key in zmq.curve_keypair()] for _ in paths)
    contents = (
        Keys(KEYS_VERSION, "daemon", daemon[0], daemon[1], client[0]),
        Keys(KEYS_VERSION, "client", client[0], client[1], daemon[0]),
    )
    made = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, keys in zip(paths, contents, strict=True):
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                made.append(path)
                file.write(msgspec.json.format(msgspec.json.encode(keys)) + b"\n")
    except OSError as error:
        for path in made:
            path.unlink()
        raise BciError(
            f"Cannot write keys into {folder}: {error.strerror}. Choose another folder."
        ) from error
    return paths


def load_keys(place: str | Path, role: Role) -> Keys:
    """The keys of ``role``, from its file or from the folder that ``keygen`` wrote."""
    path = Path(place, f"{role}.key") if Path(place).is_dir() else Path(place)
    remedy = f"Give the {role}.key that `online-bci keygen` wrote, or its folder."
    try:
        with path.open("rb") as file:
            keys = msgspec.json.decode(file.read(_MAX_KEY_BYTES), type=Keys)
    except OSError as error:
        raise BciError(f"Cannot read {path}: {error.strerror}. {remedy}") from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BciError(f"{path} is not a key file. {remedy}") from error
    if keys.version != KEYS_VERSION:
        raise BciError(
            f"{path} has version {keys.version}, but this release reads version {KEYS_VERSION}. "
            "Upgrade online-bci."
        )
    if keys.role != role:
        raise BciError(f"{path} is the {keys.role}'s key. {remedy}")
    return keys


@contextmanager
def admitting(context: zmq.Context, keys: Keys) -> Iterator[None]:
    """Admit only the known client. CURVE alone encrypts, but admits anyone. Enter it first."""
    authenticator = Authenticator(context)
    authenticator.configure_curve_callback(_DOMAIN, keys)
    authenticator.start()
    with context.socket(zmq.PAIR) as stop, context.socket(zmq.PAIR) as stopped:
        stop.bind(_STOP)
        stopped.connect(_STOP)
        thread = threading.Thread(target=_answer, args=(authenticator, stopped), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.send(b"")
            thread.join()
            authenticator.stop()


def _answer(authenticator: Authenticator, stopped: zmq.Socket) -> None:
    """pyzmq's own thread polls through asyncio. On Windows that needs an event-loop policy, and
    Python 3.16 has none.
    """
    requests = authenticator.zap_socket
    while stopped not in zmq.select([requests, stopped], [], [])[0]:
        asyncio.run(authenticator.handle_zap_message(requests.recv_multipart()))


def secure(socket: zmq.Socket, keys: Keys | None) -> None:
    """Make a socket speak CURVE, before it binds or connects. No keys leave it plain."""
    if keys is None:
        return
    socket.curve_secretkey = keys.secret.encode()
    socket.curve_publickey = keys.public.encode()
    if keys.role == "daemon":
        socket.curve_server = True
        socket.zap_domain = _DOMAIN.encode()
    else:
        socket.curve_serverkey = keys.peer.encode()

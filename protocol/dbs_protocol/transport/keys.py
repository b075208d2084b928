"""ZeroMQ CURVE: each end has a key pair, and trusts the public keys in one folder."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import zmq
import zmq.auth

from dbs_protocol.errors import InputError


@dataclass(frozen=True)
class Keys:
    public_dir: Path
    secret_dir: Path

    def ensure(self, name: str) -> Path:
        """Make this end's pair if it has none, and publish its public half. Return that file."""
        public, secret = self.public_dir / f"{name}.key", self.secret_dir / f"{name}.key_secret"
        try:
            self.public_dir.mkdir(parents=True, exist_ok=True)
            self.secret_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
            if not secret.exists():
                # Made in a private folder, so that it is never readable or half written.
                with tempfile.TemporaryDirectory(dir=self.secret_dir) as folder:
                    made = Path(zmq.auth.create_certificates(folder, name)[1])
                    made.chmod(0o600)
                    made.replace(secret)
            if not public.exists():
                draft = public.with_suffix(f".{os.getpid()}")
                draft.write_bytes(b'curve\n    public-key = "%s"\n' % _load(secret)[0])
                draft.replace(public)
        except OSError as error:
            raise InputError(f"Cannot make the key {error.filename}: {error.strerror}.") from None
        return public

    def own_name(self) -> str:
        """Return the name of a key pair that this machine has, for a recorder or an operator."""
        for name in ("operator", "controller", "plant"):
            if (self.secret_dir / f"{name}.key_secret").exists():
                return name
        raise InputError(f"{self.secret_dir} has no secret key. Make one with `dbsloop keys`.")

    def public(self, name: str) -> bytes | None:
        path = self.public_dir / f"{name}.key"
        return _load(path)[0] if path.exists() else None

    def await_public(self, name: str) -> None:
        if self.public(name) is None:
            print(f"Waiting for {self.public_dir / name}.key.", file=sys.stderr)
        while self.public(name) is None:
            time.sleep(0.1)

    def as_client(self, socket: zmq.Socket[bytes], name: str, server: str) -> None:
        """Set the CURVE keys for the socket's next `connect`."""
        server_key = self.public(server)
        if server_key is None:
            raise InputError(f"{self.public_dir} has no {server}.key.")
        socket.curve_publickey, socket.curve_secretkey = self._pair(name)
        socket.curve_serverkey = server_key

    def as_server(self, socket: zmq.Socket[bytes], name: str) -> AbstractContextManager[None]:
        self.ensure(name)
        return admitting(socket, *self._pair(name), self._trusts)

    def _trusts(self, key: bytes) -> bool:
        """Return whether `key` is in the public folder, which is read anew so that keys can
        change."""
        for path in self.public_dir.glob("*.key"):
            with suppress(InputError):
                if _load(path)[0] == key:
                    return True
        return False

    def _pair(self, name: str) -> tuple[bytes, bytes]:
        path = self.secret_dir / f"{name}.key_secret"
        public, secret = _load(path)
        if secret is None or len(secret) != 40:
            raise InputError(f"{path} has no secret key.")
        return public, secret


@contextmanager
def admitting(
    socket: zmq.Socket[bytes], public: bytes, secret: bytes, trusts: Callable[[bytes], bool]
) -> Iterator[None]:
    from zmq.auth.thread import ThreadAuthenticator

    socket.curve_publickey, socket.curve_secretkey = public, secret
    socket.curve_server = True
    socket.zap_domain = b"dbsloop"
    socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    judge = SimpleNamespace(callback=lambda _, key: trusts(key))
    authenticator.configure_curve_callback("dbsloop", judge)
    try:
        yield
    finally:
        # Closed first: with no authenticator, a socket would let any key in.
        socket.close()
        authenticator.stop()


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError, IndexError):
        public, secret = b"", None
    if len(public) != 40:
        raise InputError(f"{path} cannot be read as a CURVE key.")
    return public, secret

"""Encrypts the credentials that the service must keep in order to use them."""

import hashlib
import os
import secrets
import tempfile
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from glucast.core.errors import GlucastError
from glucast.settings import Settings
from glucast.store.disk import sync_to_disk

KEY_FILE = "secret-key"
_FORMAT = b"\x01"
_NONCE_BYTES = 12
_WRONG_KEY = (
    "the stored credentials were encrypted under another GLUCAST_SECRET_KEY; give every instance "
    "that key, or delete this entry and add it again"
)


class SecretKeyError(GlucastError):
    pass


class Vault:
    """Without GLUCAST_SECRET_KEY, the key lies in the data folder.

    It is made when first needed, so a service that keeps no credentials needs no such folder.
    """

    def __init__(self, settings: Settings) -> None:
        self._path = settings.data_dir / KEY_FILE
        self._key = settings.secret_key.get_secret_value() if settings.secret_key else ""
        self._cipher: AESGCM | None = None

    def seal(self, secret: bytes, owner: str) -> bytes:
        """The result opens only for the same `owner`, so it is of no use in another record."""
        if not self._find_key():
            self._make_key()
        nonce = os.urandom(_NONCE_BYTES)
        return _FORMAT + nonce + self._keyed().encrypt(nonce, secret, owner.encode())

    def open(self, sealed: bytes, owner: str) -> bytes:
        nonce, encrypted = sealed[1 : 1 + _NONCE_BYTES], sealed[1 + _NONCE_BYTES :]
        if self._find_key():
            with suppress(InvalidTag):
                return self._keyed().decrypt(nonce, encrypted, owner.encode())
        raise SecretKeyError(_WRONG_KEY)

    def _keyed(self) -> AESGCM:
        if not self._cipher:
            # Slow on purpose, in case the operator chose a phrase.
            key = hashlib.scrypt(self._key.encode(), salt=b"glucast", n=2**14, r=8, p=1, dklen=32)
            self._cipher = AESGCM(key)
        return self._cipher

    def _find_key(self) -> str:
        if not self._key:
            with suppress(OSError, UnicodeError):
                self._key = self._path.read_text().strip()
        return self._key

    def _make_key(self) -> None:
        with suppress(OSError):
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=self._path.parent) as draft:
                draft.write(f"{secrets.token_hex(32)}\n")
                draft.flush()
                os.fsync(draft.fileno())
                # Fails if another worker was first, whose key then holds for both.
                os.link(draft.name, self._path)
            sync_to_disk(self._path.parent)
        if not self._find_key():
            raise SecretKeyError(
                f"credentials cannot be stored, since {KEY_FILE} in the data folder cannot be "
                "made or read; the operator can set GLUCAST_SECRET_KEY instead"
            )

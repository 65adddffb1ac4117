"""Signs a cache's pickles. Verifying is apart from unpickling, which a user's `Disk` may do."""

from __future__ import annotations

import hashlib
import hmac
from typing import Any

from dststore import Error, SignatureError
from dststore.diskcache.secret import find_secret

_SIGNATURE_BYTES, _BLOCK_BYTES = 32, 64

# The secrets that were passed in this process. A pickled cache holds only the fingerprint.
_given: dict[bytes, bytes] = {}


def _fingerprint_of(secret: bytes) -> bytes:
    return hmac.digest(secret, b"dststore.diskcache fingerprint", "sha256")


def _hmac_states(key: bytes) -> tuple[Any, Any]:
    """The inner and outer hashes of RFC 2104, for a key of a block or less.

    Copying these is much cheaper than copying an `hmac.HMAC`.
    """
    block = key.ljust(_BLOCK_BYTES, b"\0")
    inner, outer = (hashlib.sha256(bytes(byte ^ pad for byte in block)) for pad in (0x36, 0x5C))
    return inner, outer


class Signer:
    """Looks for the secret only when it first meets a pickle."""

    def __init__(self, directory: str, can_pickle: bool, secret: str | bytes | None) -> None:
        self._directory = directory
        self.can_pickle = can_pickle
        self._fingerprint: bytes | None = None
        self._keyed: dict[int, tuple[Any, Any]] = {}
        if secret is not None:
            secret = find_secret(secret)
            self._fingerprint = _fingerprint_of(secret)
            _given[self._fingerprint] = secret

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_keyed": {}}

    def arguments(self) -> dict[str, Any]:
        """Those that open another cache with the same trust."""
        secret = None if self._fingerprint is None else self._secret()
        return {"pickle": self.can_pickle, "secret": secret}

    def sign(self, form: int, data: bytes) -> bytes:
        return self._signature(form, data) + data

    def verified(self, form: int, signed: object) -> memoryview:
        if not self.can_pickle:
            raise self.refusal("since pickle=False")
        if type(signed) is bytes:
            data = memoryview(signed)[_SIGNATURE_BYTES:]
            if hmac.compare_digest(signed[:_SIGNATURE_BYTES], self._signature(form, data)):
                return data
        raise self.refusal(
            "since it was altered or signed with another secret; see DSTSTORE_SECRET in the manual"
        )

    def refusal(self, reason: str) -> SignatureError:
        return SignatureError(f"{self._directory} holds a pickle that was not run, {reason}")

    def _signature(self, form: int, data: bytes | memoryview) -> bytes:
        if form not in self._keyed:
            # A key for each form, so that nothing else that this secret signed passes for it.
            key = hmac.digest(self._secret(), b"dststore.diskcache key %d" % form, "sha256")
            self._keyed[form] = _hmac_states(key)
        inner, outer = self._keyed[form]
        inner, outer = inner.copy(), outer.copy()
        inner.update(data)
        outer.update(inner.digest())
        signature: bytes = outer.digest()
        return signature

    def _secret(self) -> bytes:
        if self._fingerprint is None:
            return find_secret(None)
        secret = _given.get(self._fingerprint) or find_secret(None)
        if _fingerprint_of(secret) != self._fingerprint:
            raise Error(
                f"the cache in {self._directory} was opened with secret=, which is not pickled "
                "with it; set DSTSTORE_SECRET to it in this process, or open the cache here"
            )
        return secret

"""Making and checking the Ed25519 signatures on orders, store requests and proofs of contact."""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

_SIGNATURE_BYTES = 64


def with_signature(body: bytes, context: bytes, key: Ed25519PrivateKey | None) -> bytes:
    """Return the body preceded by its signature. Without a key (no credentials), the signature is all zeros."""
    return (key.sign(context + body) if key else bytes(_SIGNATURE_BYTES)) + body


def body_of(payload: bytes) -> bytes:
    return payload[_SIGNATURE_BYTES:]


def has_valid_signature(payload: bytes, context: bytes, key: Ed25519PublicKey | None) -> bool:
    try:
        if key:
            key.verify(payload[:_SIGNATURE_BYTES], context + body_of(payload))
    except InvalidSignature:
        return False
    return True

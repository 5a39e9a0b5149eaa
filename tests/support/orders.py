"""Signed orders for tests."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from protocol.fleet.orders import Order, sign

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))


def order(verb, number, *robots, issuer="a", **fields):
    place = {"place": "gate"} if verb == "goto" else {}
    return sign(Order(fleet="f", issuer=issuer, number=number, verb=verb, robots=robots, **place, **fields), KEY)

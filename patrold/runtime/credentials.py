"""Creates, reads and checks a fleet's TLS certificates and the operator's signing key.

Private keys are written so that only their owner can read them, and never appear in a message.
"""

import secrets
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from mapping.files import InputError, atomic_binary_file, read_bytes

_PEM = serialization.Encoding.PEM
_LIMIT = 2**20
_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)
"""The validity period of every certificate.

It is unlimited, because a robot may boot with its clock at any date. A lost certificate is retired (revoked) instead.
"""
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm)


def make_authority(fleet: str, certificate: Path, key: Path) -> None:
    private, name = ec.generate_private_key(ec.SECP256R1()), _name(f"{fleet} authority")
    draft = _draft(name, name, private).add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
    _write_private(key, private)
    _write(certificate, draft.sign(private, hashes.SHA256()).public_bytes(_PEM))


def issue_certificate(holder: str, authority: Path, authority_key: Path, certificate: Path, key: Path) -> str:
    """Write a new certificate and its private key, and return the certificate's common name.

    The common name has a random suffix, so a robot can keep its name after its old certificate has been retired.
    """
    private, common_name = ec.generate_private_key(ec.SECP256R1()), f"{holder}-{secrets.token_hex(4)}"
    uses = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    draft = (
        _draft(_name(common_name), _read_certificate(authority).subject, private)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(uses, critical=False)
    )
    signer = _read_private(authority_key)
    if not isinstance(signer, ec.EllipticCurvePrivateKey):
        raise InputError(f"{authority_key}: not the key of a fleet's authority")
    _write_private(key, private)
    _write(certificate, draft.sign(signer, hashes.SHA256()).public_bytes(_PEM))
    return common_name


def check_certificate(authority: Path, certificate: Path, key: Path) -> str:
    """Check that the authority issued the certificate and that the key matches it. Return its common name."""
    held = _read_certificate(certificate)
    try:
        held.verify_directly_issued_by(_read_certificate(authority))
    except (ValueError, TypeError, InvalidSignature) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{certificate}: not issued by {authority}; copy both from the same fleet") from None
    if _read_private(key).public_key() != held.public_key():
        raise InputError(f"{key}: not the key of {certificate}; copy both from the same robot's folder")
    return _common_name(held)


def common_name_in(certificate: Path) -> str:
    return _common_name(_read_certificate(certificate))


class Holder(NamedTuple):
    """A robot's certificate that the fleet's authority is known to have issued."""

    name: str
    key: ec.EllipticCurvePublicKey
    certificate: str


def holder_of(certificate: str, authority: Path) -> Holder | None:
    """Return whom a certificate in PEM belongs to, or `None` unless the authority issued it."""
    issuer = _read_certificate(authority)
    try:
        held = x509.load_pem_x509_certificate(certificate.encode())
        held.verify_directly_issued_by(issuer)
    except (*_UNREADABLE, InvalidSignature):
        return None
    name, key = _common_name(held).rpartition("-")[0], held.public_key()
    return Holder(name, key, certificate) if isinstance(key, ec.EllipticCurvePublicKey) else None


def read_own_key(certificate: Path, key: Path) -> tuple[ec.EllipticCurvePrivateKey | None, str]:
    """Return the key with which a robot signs its journal, if it is of a kind that can, and its certificate in PEM."""
    private, text = _read_private(key), _read_certificate(certificate).public_bytes(_PEM).decode()
    return private if isinstance(private, ec.EllipticCurvePrivateKey) else None, text


def make_operator_key(private_path: Path, public_path: Path) -> None:
    private = Ed25519PrivateKey.generate()
    _write_private(private_path, private)
    _write(public_path, private.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo))


def read_signing_key(path: Path) -> Ed25519PrivateKey:
    key = _read_private(path)
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: not an operator's key; use the one that `patrolctl fleet init` made")
    return key


def read_verifying_key(path: Path) -> Ed25519PublicKey:
    data = read_bytes(path, _LIMIT)
    try:
        if isinstance(key := serialization.load_pem_public_key(data), Ed25519PublicKey):
            return key
    except _UNREADABLE:
        pass
    raise InputError(f"{path}: not an operator's public key; copy operator.pub from the fleet's folder")


def _draft(subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), *_ALWAYS)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _common_name(certificate: x509.Certificate) -> str:
    return str(certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value)


def _read_certificate(path: Path) -> x509.Certificate:
    data = read_bytes(path, _LIMIT)
    try:
        return x509.load_pem_x509_certificate(data)
    except _UNREADABLE:
        raise InputError(f"{path}: not a PEM certificate; copy it again") from None


def _read_private(path: Path) -> PrivateKeyTypes:
    data = read_bytes(path, _LIMIT)
    try:
        return serialization.load_pem_private_key(data, None)
    except _UNREADABLE:
        raise InputError(f"{path}: not a PEM private key; copy it again") from None


def _write_private(path: Path, key: ec.EllipticCurvePrivateKey | Ed25519PrivateKey) -> None:
    with atomic_binary_file(path, secret=True) as file:
        file.write(key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))


def _write(path: Path, data: bytes) -> None:
    with atomic_binary_file(path) as file:
        file.write(data)

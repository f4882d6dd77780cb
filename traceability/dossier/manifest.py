"""The digest of every file, signed. `sha256sum` and OpenSSL are enough to check it."""

from collections.abc import Sequence
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from device_io.errors import InputError
from qgate.evidence.formats.keys import PublicKey, Signer
from traceability.stamp import sha256_of

MANIFEST, SIGNATURE = "SHA256SUMS", "SHA256SUMS.sig"


def load_signer(path: Path | None) -> Signer:
    """With no file, a key that signs once and is never stored."""
    key = _read_key(path) if path else Ed25519PrivateKey.generate()
    return Signer(PublicKey(key.public_key().public_bytes_raw()), key.sign)


def sign(folder: Path, signer: Signer) -> None:
    manifest = "".join(f"{digest}  {name}\n" for name, digest in _digests(folder).items()).encode()
    (folder / MANIFEST).write_bytes(manifest)
    (folder / SIGNATURE).write_bytes(signer.sign(manifest))


def find_faults(folder: Path, trusted: Sequence[PublicKey]) -> list[str]:
    if absent := [name for name in (MANIFEST, SIGNATURE) if not (folder / name).is_file()]:
        return [f"{name} is missing" for name in absent]
    manifest, signature = (folder / MANIFEST).read_bytes(), (folder / SIGNATURE).read_bytes()
    if not any(key.verifies(signature, manifest) for key in trusted):
        return [f"{MANIFEST} was altered, or signed by another key"]

    lines = (line.partition("  ") for line in manifest.decode().splitlines())
    signed, found = {name: digest for digest, _, name in lines}, _digests(folder)
    return [
        *(f"{name} is missing" for name in signed if name not in found),
        *(f"{name} was added" for name in found if name not in signed),
        *(f"{name} was altered" for name in found if signed.get(name, found[name]) != found[name]),
    ]


def _digests(folder: Path) -> dict[str, str]:
    files = {p.relative_to(folder).as_posix(): p for p in sorted(folder.rglob("*")) if p.is_file()}
    return {name: sha256_of(p) for name, p in files.items() if name not in (MANIFEST, SIGNATURE)}


def _read_key(path: Path) -> Ed25519PrivateKey:
    remedy = "Give an unencrypted one, as `openssl genpkey -algorithm ed25519` makes."
    try:
        key = load_pem_private_key(path.read_bytes(), password=None)
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm) as error:
        raise InputError("bad_key", f"No private key can be read from {path}. {remedy}") from error
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError("bad_key", f"{path} is not an Ed25519 key. {remedy}")
    return key

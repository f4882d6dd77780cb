"""A second verifier, which follows docs/evidence-formats.md and imports nothing of qgate's."""

import hashlib
import json
import zipfile
from base64 import b64decode
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

STORED = Path(__file__).with_name("format_1")
SUFFIXES = {"samples": "f64", "audio": "wav", "covariates": "json"}


def sha256(data):
    return hashlib.sha256(data).digest()


def key_id(key):
    return sha256(bytes.fromhex("302a300506032b6570032100") + key).hex()


def roots(leaf, index, size, proof):
    """The tree's root by RFC 9162 section 2.1.3.2, and the root before this leaf."""
    node, before, last = leaf, None, size - 1
    for sibling in map(bytes.fromhex, proof):
        if index % 2 or index == last:
            node = sha256(b"\1" + sibling + node)
            before = sha256(b"\1" + sibling + before) if before else sibling
            while index and not index % 2:
                index, last = index // 2, last // 2
        else:
            node = sha256(b"\1" + node + sibling)
        index, last = index // 2, last // 2
    return node, before or sha256(b"")


def signed_statement(envelope, keys):
    payload = b64decode(envelope["payload"])
    statement, signers = json.loads(payload), keys[-1:]
    if statement["predicate"]["kind"] in ("log_created", "key_rotated"):
        keys.append(bytes.fromhex(statement["predicate"]["details"]["public_key"]))
        signers.append(keys[-1])
    message = b"DSSEv1 28 application/vnd.in-toto+json %d %b" % (len(payload), payload)
    for key, signature in zip(signers, envelope["signatures"], strict=True):
        Ed25519PublicKey.from_public_bytes(key).verify(b64decode(signature["sig"]), message)
        assert signature["keyid"] == key_id(key)
    return statement


@pytest.mark.requirement("EVID-003", "EVID-015")
def test_the_page_is_enough_to_verify_the_stored_bundle():
    with zipfile.ZipFile(STORED / "bundle.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    body, _, signature_line = members.pop("checkpoint.txt").decode().partition("\n\n")
    origin, size, root = body.split("\n")

    keys, statements = [], {}
    for line in map(json.loads, members.pop("entries.jsonl").splitlines()):
        leaf = sha256(b"\0" + line["envelope"].encode())
        proved, before = roots(leaf, line["index"], int(size), line["proof"])
        assert proved == b64decode(root)
        statement = statements[line["index"]] = signed_statement(json.loads(line["envelope"]), keys)
        position = {"origin": origin, "index": line["index"], "prior_root": before.hex()}
        assert statement["predicate"]["log"] == position

    export = statements.pop(int(size) - 1)["predicate"]["details"]
    assert list(statements) == [n for a, b in export["entries"] for n in range(a, b + 1)]
    erasures = [s["predicate"] for s in statements.values() if s["predicate"]["kind"] == "erasure"]
    erased = {index for erasure in erasures for index in erasure["details"]["entries"]}
    attached = {}
    for index in statements.keys() - erased:
        for subject in statements[index]["subject"]:
            if (name := subject["name"]) in export["attachments"]:
                digest = subject["digest"]["sha256"]
                attached[f"{name}/{digest}.{SUFFIXES[name]}"] = digest
    del members["bundle.json"]
    assert {name: sha256(content).hex() for name, content in members.items()} == attached

    signature = b64decode(signature_line.removeprefix(f"— {origin} "))
    assert origin == f"qgate/{key_id(keys[0])[:32]}"
    assert signature[:4] == sha256(f"{origin}\n\1".encode() + keys[-1])[:4]
    Ed25519PublicKey.from_public_bytes(keys[-1]).verify(signature[4:], f"{body}\n".encode())
    assert b64decode((STORED / "last-key.pem").read_text().split("-----")[2])[-32:] in keys

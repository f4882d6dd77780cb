"""Logs written by someone who holds the keys and keeps no rule."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from qgate.evidence.errors import blamed_on_entry
from qgate.evidence.formats.checkpoint import Checkpoint, origin_of
from qgate.evidence.formats.entry import Draft, Position
from qgate.evidence.formats.keys import PublicKey, Signer
from qgate.evidence.formats.merkle import Frontier, leaf_hash
from qgate.evidence.verification.history import History, Trust


def _signer(seed):
    key = Ed25519PrivateKey.from_private_bytes(bytes([seed]) * 32)
    return Signer(PublicKey(key.public_key().public_bytes_raw()), key.sign)


FIRST, SECOND, THIRD = map(_signer, range(3))
ORIGIN = origin_of(FIRST.public)


class Forgery:
    def __init__(self, first_kind="log_created"):
        self._tree, self._entries, self._signer = Frontier(), [], FIRST
        self.add(first_kind, {"public_key": FIRST.public.raw.hex()})

    def add(self, kind="start", details=None, signers=None, **lies):
        place = {"origin": ORIGIN, "index": self._tree.size, "prior_root": self._tree.root.hex()}
        draft = Draft(kind, "forger", {"details": details})
        entry = draft.sign(
            f"at {self._tree.size}", Position(**place | lies), signers or [self._signer]
        )
        self._entries.append((entry.envelope, self._tree.root))
        self._tree.append(leaf_hash(entry.envelope))
        return self

    def rotate(self, successor):
        outgoing, self._signer = self._signer, successor
        return self.add(
            "key_rotated", {"public_key": successor.public.raw.hex()}, [outgoing, successor]
        )

    def distrust(self, signer, from_index):
        return self.add("key_compromised", {"key_id": signer.public.id, "from_index": from_index})

    def head(self, origin=ORIGIN, signer=None):
        return Checkpoint.sign(origin, self._tree.size, self._tree.root, signer or self._signer)

    def verify(self, key=FIRST, head=None, without=(), **trust):
        history = History(Trust([key.public], **trust))
        for index, (data, prior_root) in enumerate(self._entries):
            if index not in without:
                with blamed_on_entry(index):
                    history.admit(index, data, prior_root)
        return history.conclude(head or self.head(), {})

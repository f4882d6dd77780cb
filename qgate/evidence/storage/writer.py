"""Appending to the log, inside one transaction."""

import sqlite3
from collections.abc import Callable
from datetime import datetime

from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.checkpoint import Checkpoint
from qgate.evidence.formats.entry import Draft, Entry, Position, timestamp
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import NewKey
from qgate.evidence.formats.keys import Signer
from qgate.evidence.formats.merkle import Frontier, leaf_hash
from qgate.evidence.storage.blobs import Blobs
from qgate.evidence.storage.rows import Query, Rows

Clock = Callable[[], datetime]

SYSTEM_ACTOR = "qgate"
"""The actor of events that nobody asked for."""


class Writer:
    def __init__(
        self, connection: sqlite3.Connection, origin: str, signer: Signer, clock: Clock
    ) -> None:
        self.rows = Rows(connection)
        self.blobs = Blobs(connection)
        self.signer = signer
        self._origin = origin
        self._clock = clock
        self._tree = Frontier()
        self._latest_time = ""

    @classmethod
    def resume(
        cls, connection: sqlite3.Connection, open_key: Callable[[str], Signer], clock: Clock
    ) -> "Writer":
        """Carry on from the last checkpoint, and from nothing else.

        Signing on top of a tree that someone had altered would make the alteration ours.
        """
        rows = Rows(connection)
        head = rows.checkpoint()
        last = rows.newest(Query())
        tree = Frontier.load(head.size, rows.node)
        if last is None or last.position != head.size - 1 or tree.root != head.root:
            raise VerificationError("bad_tree", "the log does not end where its checkpoint says")
        if leaf_hash(last.envelope) != rows.node(0, last.position):
            raise VerificationError(
                "bad_tree", "it is not the entry that was logged", last.position
            )
        envelope = Envelope.parse(last.envelope)
        # A rotation's last signature is the new key's, so this is always the current key.
        signer = open_key(envelope.signatures[-1].key_id)
        head.require_signer(signer.public)
        writer = cls(connection, head.origin, signer, clock)
        writer._tree, writer._latest_time = tree, Entry.parse(envelope).time
        return writer

    @property
    def size(self) -> int:
        return self._tree.size

    def append(self, draft: Draft) -> Entry:
        return self._add(draft, self._now(), [self.signer])

    def hand_over(self, successor: Signer, actor: str) -> Entry:
        """Log a change of key, signed by the old one and the new."""
        draft = Draft.event("key_rotated", actor, NewKey(public_key=successor.public.raw.hex()))
        entry = self._add(draft, self._now(), [self.signer, successor])
        self.signer = successor
        return entry

    def seal(self) -> Checkpoint:
        checkpoint = Checkpoint.sign(self._origin, self.size, self._tree.root, self.signer)
        # A failing token can return a bad signature, which would end the log if it were stored.
        checkpoint.require_signer(self.signer.public)
        self.rows.set_checkpoint(checkpoint)
        return checkpoint

    def _now(self) -> str:
        now = timestamp(self._clock())
        if now < self._latest_time:
            step = {"details": {"from": self._latest_time, "to": now}}
            self._add(Draft("clock_stepped_back", SYSTEM_ACTOR, step), now, [self.signer])
        return now

    def _add(self, draft: Draft, time: str, signers: list[Signer]) -> Entry:
        position = Position(origin=self._origin, index=self.size, prior_root=self._tree.root.hex())
        entry = draft.sign(time, position, signers)
        self.rows.add(entry, self._tree.append(leaf_hash(entry.envelope)))
        self._latest_time = time
        return entry

"""Creating, revoking and looking up API tokens.

The audit log is the only store, so no token can be made or revoked without a signed entry. It holds
each token's SHA-256, from which a 256-bit random token cannot be recovered.
"""

import hashlib
import secrets
import sqlite3
from dataclasses import dataclass

from device_io.errors import InputError
from qgate.evidence.formats.entry import Draft, Entry, Hex32, Signed, check_not_blank
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.state import State
from qgate.evidence.verification.reader import LogReader, read_log
from qgate.evidence.view import View
from qgate.service.auth.roles import ROLES, Permission, Role

_CREATED, _REVOKED = "token_created", "token_revoked"


class Caller(Signed):
    """The holder of a token. This is also what the log stores when it is created or revoked."""

    name: str
    """Recorded as the actor of every entry that this token causes."""
    role: Role
    token_sha256: Hex32

    def may(self, permission: Permission) -> bool:
        return self.role in ROLES[permission]


@dataclass(frozen=True)
class Grant:
    caller: Caller
    created: str
    index: int
    """The position of the entry that created it."""
    revoked: str | None = None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_token(state: State, name: str, role: Role, actor: str) -> str:
    """Log a new token and return it. It cannot be shown again."""
    check_not_blank("name", name)
    token = f"qgate_{secrets.token_urlsafe(32)}"
    caller = Caller(name=name, role=role, token_sha256=digest(token))
    with state.writing() as writer:
        if any(each.name == name for each in _callers(LogReader(writer.connection))):
            raise InputError(
                "token_exists",
                f"A token is named {name!r} already. Revoke it, or use another name.",
            )
        writer.append(Draft.event(_CREATED, actor, caller))
    return token


def revoke_token(state: State, name: str, actor: str) -> None:
    with state.writing() as writer:
        writer.append(Draft.event(_REVOKED, actor, _named(LogReader(writer.connection), name)))


def caller_named(state: State, name: str) -> Caller:
    with read_log(state) as log:
        return _named(log, name)


def grants(log: LogReader) -> list[Grant]:
    """Every token there has been, oldest first."""
    ended = {entry.details(Caller): entry.time for entry in log.entries(Query(kind=_REVOKED))}
    created = ((entry.details(Caller), entry) for entry in log.entries(Query(kind=_CREATED)))
    return [Grant(caller, entry.time, entry.index, ended.get(caller)) for caller, entry in created]


def is_own(view: View, caller: Caller, entry: Entry) -> bool:
    """Whether this token made the entry. An earlier token of the same name is another's."""
    return entry.actor == caller.name and any(
        each.details(Caller) == caller
        for each in view.events(Query(kind=_CREATED, last=entry.index))
    )


class ValidTokens:
    """The valid tokens, cached until any process logs another token event."""

    def __init__(self, persistent_connection: sqlite3.Connection) -> None:
        self._db = persistent_connection
        self._events: int | None = None
        self._by_digest: dict[str, Caller] = {}

    def current(self) -> dict[str, Caller]:
        query = "SELECT count(*) FROM entries WHERE kind IN (?, ?)"
        (events,) = self._db.execute(query, (_CREATED, _REVOKED)).fetchone()
        if events != self._events:
            self._by_digest = {each.token_sha256: each for each in _callers(LogReader(self._db))}
            self._events = events
        return self._by_digest


def _callers(log: LogReader) -> list[Caller]:
    return [grant.caller for grant in grants(log) if grant.revoked is None]


def _named(log: LogReader, name: str) -> Caller:
    for caller in _callers(log):
        if caller.name == name:
            return caller
    raise InputError("no_token", f"No valid token is named {name!r}. See `qgate tokens list`.")

"""Creating, revoking and looking up API tokens.

The audit log is the only store, so no token can be made or revoked without a signed entry. It holds
each token's SHA-256, from which a 256-bit random token cannot be recovered.
"""

import hashlib
import secrets
import sqlite3
from dataclasses import dataclass, replace

from device_io.errors import InputError
from qgate.evidence.current.decision import DamagedEntry
from qgate.evidence.current.subject import same_subject
from qgate.evidence.formats.entry import Draft, Entry, Hex32, Signed, check_not_blank
from qgate.evidence.storage.state import State
from qgate.evidence.storage.writer import SYSTEM_ACTOR
from qgate.evidence.view import Query, View, view_log, view_of
from qgate.service.auth.roles import ROLES, Permission, Role

_CREATED, _REVOKED = "token_created", "token_revoked"


class Caller(Signed):
    """The holder of a token. This is also what the log stores when it is created or revoked."""

    name: str
    """Recorded as the actor of every entry that this token causes."""
    role: Role
    token_sha256: Hex32

    @property
    def id(self) -> str:
        """Identifies the person. A name is only a label, which may later be given to another."""
        return digest(self.token_sha256)[:16]

    def may(self, permission: Permission) -> bool:
        return self.role in ROLES[permission]


@dataclass(frozen=True)
class Grant:
    caller: Caller
    created: str
    index: int
    """The position of the entry that created it."""
    revoked: str | None = None
    distrusted: str | None = None
    """Why the log can no longer vouch for it."""

    @property
    def is_valid(self) -> bool:
        return not (self.revoked or self.distrusted)


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_token(state: State, name: str, role: Role, actor: str) -> str:
    """Log a new token and return it. It cannot be shown again."""
    check_not_blank("name", name)
    token = f"qgate_{secrets.token_urlsafe(32)}"
    caller = Caller(name=name, role=role, token_sha256=digest(token))
    with state.writing() as writer:
        taken = (SYSTEM_ACTOR, *(each.name for each in callers(view_of(writer.connection))))
        if alike := next((each for each in taken if same_subject(each, name)), None):
            raise InputError(
                "token_exists",
                f"The name {alike!r} is in use already. Revoke its token, or use another name.",
            )
        writer.append(Draft.event(_CREATED, actor, caller))
    return token


def revoke_token(state: State, name: str, actor: str) -> None:
    with state.writing() as writer:
        writer.append(Draft.event(_REVOKED, actor, _named(view_of(writer.connection), name)))


def change_role(state: State, caller: Caller, role: Role, actor: str) -> None:
    """Revoke the token and grant it again, which earlier releases also read as a change of role."""
    with state.writing() as writer:
        if caller.role != role and caller in callers(view_of(writer.connection)):
            writer.append(Draft.event(_REVOKED, actor, caller))
            writer.append(Draft.event(_CREATED, actor, caller.model_copy(update={"role": role})))


def caller_named(state: State, name: str) -> Caller:
    with view_log(state) as view:
        return _named(view, name)


def grants(view: View) -> list[Grant]:
    """Every token there has been, oldest first."""
    found: dict[Caller, Grant] = {}
    for each in view.entries(Query(kind=(_CREATED, _REVOKED))):
        if isinstance(each, DamagedEntry):
            if each.kind != _CREATED:  # It could have revoked any of them.
                why = f"entry {each.index}, a revocation, is damaged"
                found = {caller: replace(grant, distrusted=why) for caller, grant in found.items()}
            continue
        caller, time = each.entry.details(Caller), each.entry.time
        if each.entry.kind == _CREATED:
            key_fault = "a compromised key signed it" if each.distrusted else None
            found.setdefault(caller, Grant(caller, time, each.index, distrusted=key_fault))
            if not key_fault:  # The role may have been changed, and changed back.
                found[caller] = replace(found[caller], revoked=None)
        elif caller in found:  # Even under a compromised key, since to refuse is the safe error.
            found[caller] = replace(found[caller], revoked=time)
    return list(found.values())


def is_own(view: View, caller: Caller, entry: Entry) -> bool:
    """Whether this token made the entry. An earlier token of the same name is another's."""
    return entry.actor == caller.name and any(
        grant.caller.id == caller.id and grant.index < entry.index for grant in grants(view)
    )


class ValidTokens:
    """The valid tokens, cached until any process logs a token event or a compromised key."""

    def __init__(self, persistent_connection: sqlite3.Connection) -> None:
        self._db = persistent_connection
        self._events: int | None = None
        self._by_digest: dict[str, Caller] = {}

    def current(self) -> dict[str, Caller]:
        query = "SELECT count(*) FROM entries WHERE kind IN (?, ?, 'key_compromised')"
        (events,) = self._db.execute(query, (_CREATED, _REVOKED)).fetchone()
        if events != self._events:
            self._by_digest = {each.token_sha256: each for each in callers(view_of(self._db))}
            self._events = events
        return self._by_digest


def callers(view: View) -> list[Caller]:
    return [grant.caller for grant in grants(view) if grant.is_valid]


def _named(view: View, name: str) -> Caller:
    for caller in callers(view):
        if caller.name == name:
            return caller
    raise InputError("no_token", f"No valid token is named {name!r}. See `qgate tokens list`.")

"""Invitations, sign-in links and session cookies, so that a browser never holds a token.

An invitation enrols one phone, and a link signs one browser in. Each holds a code that works once,
and that merely fetching the address does not spend, since messaging apps do so for their previews.
All three act for a token only while that token is valid. Each is stored as a small file named by
its hash, so it survives a restart.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from threading import RLock
from typing import Literal

from pydantic import ValidationError

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Draft, Hex32, timestamp
from qgate.evidence.storage.files import explained, write_file
from qgate.evidence.storage.state import State
from qgate.service.auth.phones import Phone, Phones, new_secret
from qgate.service.auth.tokens import Caller, digest
from qgate.service.http.problems import Refusal

SIGN_IN_PATH, JOIN_PATH = "/sign-in", "/join"
AUTHORITY_PATH = "/ca.crt"
INVITATION_LIFE = timedelta(days=3)
LINK_LIFE = timedelta(minutes=15)
SESSION_LIFE = timedelta(hours=12)

_Kind = Literal["invitation", "link", "session"]
_CLOCK_SLACK = timedelta(minutes=5)


class _Credential(Frozen):
    token_sha256: Hex32
    expires: datetime
    phone: str | None = None
    """The phone that a session was unlocked on. The session ends if that is removed."""


class Sessions:
    def __init__(self, state: State) -> None:
        self._state, self._folder = state, state.folder / "sessions"
        self._spending = RLock()
        self.phones = Phones(state)

    def note_address(self, url: str) -> None:
        """Keep the daemon's address, for commands that make links and know only this folder."""
        self._write(self._folder / "address", url)

    @property
    def address(self) -> str | None:
        with suppress(OSError):
            return (self._folder / "address").read_text("utf-8")
        return None

    def invite(self, url: str, caller: Caller, actor: str) -> str:
        """Log an invitation, and return its address under `url`. It replaces any earlier one."""
        expires = timestamp(self._state.clock() + INVITATION_LIFE)
        details = {"name": caller.name, "role": caller.role, "expires": expires}
        with self._state.writing() as writer:
            writer.append(Draft("invitation_made", actor, {"details": details}))
        self.end("invitation", caller)
        code = self._issue("invitation", caller.token_sha256, INVITATION_LIFE)
        return f"{url.rstrip('/')}{JOIN_PATH}?code={code}"

    def is_invited(self, caller: Caller) -> bool:
        return bool(self._held("invitation", caller))

    def end(self, kind: _Kind, caller: Caller) -> bool:
        """End a person's credentials of one kind, even on a full disk. False if there were none."""
        with explained(self._folder):
            for path in (held := self._held(kind, caller)):
                path.unlink(missing_ok=True)
        return bool(held)

    def cancel_invitation(self, caller: Caller, actor: str) -> None:
        if self.end("invitation", caller):
            with self._state.writing() as writer:
                writer.append(
                    Draft("invitation_cancelled", actor, {"details": {"name": caller.name}})
                )

    def invited(self, code: str) -> str | None:
        """The hash of the token that an invitation is for. None if it is unknown, used or old."""
        return self._holder(self._path("invitation", code))

    @contextmanager
    def accepting(self, code: str) -> Iterator[None]:
        """Spend an invitation, unless the block fails."""
        with self._spending:
            if self.invited(code) is None:
                raise Refusal("unauthorized", "This invitation is used or too old.")
            yield
            self._path("invitation", code).unlink(missing_ok=True)

    def start_on(self, phone: Phone) -> str:
        """A session cookie for a phone that has just been enrolled or unlocked."""
        return self._issue("session", phone.token_sha256, SESSION_LIFE, phone=phone.id)

    def link(self, url: str, caller: Caller) -> str:
        """An address under the daemon's `url` that signs one browser in as this caller."""
        code = self._issue("link", caller.token_sha256, LINK_LIFE)
        return f"{url.rstrip('/')}{SIGN_IN_PATH}?code={code}"

    def sign_in(self, code: str) -> str | None:
        """A cookie for a link's code, or None if that is unknown, used or expired.

        The first such cookie to come back spends the link, and alone becomes a session.
        """
        return f"{code}.{secrets.token_hex(16)}" if self._holder(self._path("link", code)) else None

    def token_sha256(self, cookie: str) -> str | None:
        if holder := self._holder(self._path("session", cookie)):
            return holder
        code, _, own_part = cookie.partition(".")
        link = self._path("link", code)
        if not own_part or (holder := self._holder(link)) is None:
            return None
        try:
            link.unlink()
        except FileNotFoundError:  # Another request spent it first.
            return None
        self._issue("session", holder, SESSION_LIFE, secret=cookie)
        return holder

    def sign_out(self, cookie: str) -> None:
        self._path("session", cookie).unlink(missing_ok=True)

    def _held(self, kind: _Kind, caller: Caller) -> list[Path]:
        paths = self._folder.glob(f"{kind}-*.json")
        return [path for path in paths if self._holder(path) == caller.token_sha256]

    def _issue(
        self,
        kind: _Kind,
        token_sha256: str,
        life: timedelta,
        *,
        phone: str | None = None,
        secret: str | None = None,
    ) -> str:
        secret, expires = secret or new_secret(), self._state.clock() + life
        issued = _Credential(token_sha256=token_sha256, expires=expires, phone=phone)
        with explained(self._folder):
            for path in self._folder.glob("*.json"):
                if self._holder(path) is None:
                    path.unlink(missing_ok=True)
        self._write(self._path(kind, secret), issued.model_dump_json())
        return secret

    def _write(self, path: Path, text: str) -> None:
        with explained(self._folder):
            write_file(path, text.encode())

    def _holder(self, path: Path) -> str | None:
        with suppress(OSError, ValidationError):
            found = _Credential.model_validate_json(path.read_bytes())
            is_removed = found.phone and not self.phones.find(found.phone)
            left = found.expires - self._state.clock()
            if path.name.startswith("session") and left > SESSION_LIFE + _CLOCK_SLACK:
                path.unlink()  # It was opened under a clock that ran ahead, so its age is unknown.
            elif left > timedelta() and not is_removed:
                return found.token_sha256
        return None

    def _path(self, kind: _Kind, secret: str) -> Path:
        return self._folder / f"{kind}-{digest(secret)}.json"

"""Browser sign-in by one-time links and session cookies, so a browser never holds a token.

A link holds a code that works once, and is exchanged for a cookie. Both act for a token only while
that token is valid. Each is stored as a small file named by its hash, so it survives a restart.
"""

import secrets
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Hex32
from qgate.evidence.storage.files import explained, make_folder, whole_file
from qgate.evidence.storage.state import State
from qgate.service.auth.tokens import Caller, digest

SIGN_IN_PATH = "/sign-in"
LINK_LIFE = timedelta(minutes=15)
SESSION_LIFE = timedelta(hours=12)

_Kind = Literal["link", "session"]


class _Credential(Frozen):
    token_sha256: Hex32
    expires: datetime


class Sessions:
    def __init__(self, state: State) -> None:
        self._folder = state.folder / "sessions"
        self._clock = state.clock

    def link(self, url: str, caller: Caller) -> str:
        """An address under the daemon's `url` that signs one browser in as this caller."""
        code = self._issue("link", caller.token_sha256, LINK_LIFE)
        return f"{url.rstrip('/')}{SIGN_IN_PATH}?code={code}"

    def sign_in(self, code: str) -> str | None:
        """Exchange a link's code for a session cookie. None if it is unknown, used or expired."""
        path = self._path("link", code)
        if (token_sha256 := self._holder(path)) is None:
            return None
        try:
            path.unlink()
        except FileNotFoundError:  # Another request spent it first.
            return None
        return self._issue("session", token_sha256, SESSION_LIFE)

    def token_sha256(self, cookie: str) -> str | None:
        return self._holder(self._path("session", cookie))

    def sign_out(self, cookie: str) -> None:
        self._path("session", cookie).unlink(missing_ok=True)

    def _issue(self, kind: _Kind, token_sha256: str, life: timedelta) -> str:
        secret = secrets.token_urlsafe(32)
        issued = _Credential(token_sha256=token_sha256, expires=self._clock() + life)
        with explained(self._folder):
            make_folder(self._folder)
            for path in self._folder.glob("*.json"):
                if self._holder(path) is None:
                    path.unlink(missing_ok=True)
            with whole_file(self._path(kind, secret)) as file:
                file.write(issued.model_dump_json().encode())
        return secret

    def _holder(self, path: Path) -> str | None:
        with suppress(OSError, ValidationError):
            found = _Credential.model_validate_json(path.read_bytes())
            if self._clock() < found.expires:
                return found.token_sha256
        return None

    def _path(self, kind: _Kind, secret: str) -> Path:
        return self._folder / f"{kind}-{digest(secret)}.json"

"""`qgate serve` as a process of its own, on a free port, for tests and benchmarks."""

import json
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import httpx

from qgate.evidence.storage.state import State
from qgate.service.auth.roles import Role
from qgate.service.auth.tokens import create_token
from validation.benchmarks import memory

PATIENCE_S = 120


class RunningDaemon:
    """Its state, configuration and journal are in `folder`. It can be stopped and started."""

    def __init__(
        self, folder: Path, config: str = "", env: Mapping[str, str] | None = None
    ) -> None:
        self.state = State(folder / "state")
        self.config_file = folder / "qgate.toml"
        self.config_file.write_text(f'state = "state"\n{config}')
        self._journal_file = folder / "journal.jsonl"
        self._env = env
        self._tokens: dict[str, str] = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        command = [str(Path(sys.executable).with_name("qgate")), "serve"]
        command += ["--config", str(self.config_file)]
        command += [] if "socket =" in self.config_file.read_text() else ["--port", "0"]
        with self._journal_file.open("a") as journal:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=journal, text=True, env=self._env
            )
        first_line = self.process.stdout.readline() if self.process.stdout else ""
        if not (found := re.search(r"listening on (.+)", first_line)):
            raise RuntimeError(f"it ended with {self.wait()}: {self._journal_file.read_text()}")
        self.url = found[1]

    def stop(self) -> int:
        self.process.terminate()
        return self.wait()

    def wait(self) -> int:
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()
            if self.process.stdout:
                self.process.stdout.close()

    def token(self, role: Role = "admin", name: str | None = None) -> str:
        name = name or role
        if name not in self._tokens:
            self._tokens[name] = create_token(self.state, name, role, "test")
        return self._tokens[name]

    def client(self, role: Role = "admin", name: str | None = None, **options: Any) -> httpx.Client:  # noqa: ANN401
        """`options` are httpx's."""
        headers = {"Authorization": f"Bearer {self.token(role, name)}"}
        # Loading the system's certificates takes longer than most requests do.
        options = {"base_url": f"{self.url}/v1", "verify": False, **options}
        return httpx.Client(headers=headers, timeout=PATIENCE_S, trust_env=False, **options)

    def journal(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._journal_file.read_text().splitlines()]

    def workers(self) -> list[int]:
        return memory.children(self.process.pid)

    def resident_mb(self) -> tuple[float, float]:
        """Of the daemon, and of its workers together."""
        return memory.resident_mb(self.process.pid), sum(map(memory.resident_mb, self.workers()))

"""The state that all routes share, and the order in which it starts and stops."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import replace
from typing import Annotated, TypeVar

import structlog
from fastapi import Depends, Request

from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy, served_by
from qgate.evidence.formats.decision import software_versions
from qgate.evidence.ledger import Ledger
from qgate.evidence.storage import database
from qgate.evidence.storage.writer import SYSTEM_ACTOR
from qgate.evidence.verification.log import Progress
from qgate.service.access_log import AccessLog
from qgate.service.auth.authenticator import Authenticator, RateLimiter
from qgate.service.auth.refusal_log import RefusalLog
from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import ValidTokens
from qgate.service.config import Config
from qgate.service.devices import Device, Devices
from qgate.service.http.problems import Refusal
from qgate.service.monitoring import Metrics
from qgate.service.recorder import AsyncRecorder
from qgate.service.sandbox.client import Workers
from qgate.service.selftest import run_selftest
from qgate.service.takes.manager import TakeManager

_BROWSER_HZ = 48_000

T = TypeVar("T")
_journal = structlog.get_logger()


class Daemon:
    """The running service. Its policy, model and devices are fixed until it restarts."""

    authenticator: Authenticator

    def __init__(self, config: Config, more_devices: Sequence[Device] = ()) -> None:
        self.config = config
        self.model = load_model(config.model)
        self.policy = served_by(load_policy(config.policy), self.model)
        self.devices = Devices([*map(Device.configured, config.devices), *more_devices])
        ledger = Ledger(config.state)
        self.state = ledger.state = replace(ledger.state, signed_in=True)
        self.sessions = Sessions(self.state)
        self.metrics = Metrics()
        self.workers = Workers(config.sandbox, self.policy, self.model, self.state.folder)
        self.recorder = AsyncRecorder(ledger, self.policy, self.model, self.metrics)
        self.takes = TakeManager(config, self.workers, self.recorder, self.metrics)
        self.refusals = RefusalLog(lambda details: self.recorder.note("access_refused", details))
        self.access = AccessLog(self.recorder)
        self.stopping = False
        self._jobs = 0
        self._scanning = asyncio.Lock()
        self.metrics.watch("jobs", "Uploads and reports under way.", lambda: self._jobs)
        self.metrics.watch("takes_running", "Takes under way.", lambda: len(self.takes.running))
        self.metrics.watch("disk_free_bytes", "For the log.", lambda: self.state.free_bytes)
        self.metrics.watch("workers", "Worker processes.", lambda: len(self.workers.pids))
        self.metrics.watch("worker_restarts", "Since the start.", lambda: self.workers.restarts)
        self.metrics.watch(
            "sandbox_complete",
            "1 if all of it is in force.",
            lambda: self.workers.confinement.complete,
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start the workers and run the self-test; stop on exit. Raises if either fails."""
        async with AsyncExitStack() as stack:
            stack.callback(self.recorder.close)
            stack.enter_context(self.workers)
            for gap in self.workers.confinement.missing:
                _journal.warning("sandbox_incomplete", missing=gap)
            if self.is_disk_low:
                _journal.warning("disk_low", free_mb=self.state.free_bytes // 2**20)
            for device in self.devices:
                if device.fault:
                    _journal.warning(
                        "device_unavailable", device=device.name, cause=str(device.fault)
                    )
            report, _ = run_selftest(self.workers, self.recorder.ledger, SYSTEM_ACTOR)
            report.require_passed()

            limits = self.config.limits
            self.authenticator = Authenticator(
                self.config.listen.host_names,
                ValidTokens(
                    stack.enter_context(database.persistent_connection(self.state.log_file))
                ),
                self.sessions,
                RateLimiter(limits.requests_per_s, limits.burst),
            )
            self.recorder.ledger.record_event("start", self._setting(), actor=SYSTEM_ACTOR)
            stack.push_async_callback(self.recorder.note, "stop", {})
            stack.push_async_callback(self.refusals.flush)
            stack.push_async_callback(self.access.flush)
            stack.callback(asyncio.create_task(self.refusals.keep_logging()).cancel)
            yield

    async def drain(self, hurry: asyncio.Event) -> None:
        """Refuse new work, and return once every take has ended. Other requests still work."""
        self.stopping = True
        await self.takes.close(hurry)

    def require_serving(self) -> None:
        if self.stopping:
            raise Refusal.while_stopping()

    @property
    def is_disk_low(self) -> bool:
        return self.state.free_bytes < self.config.limits.low_disk_mb * 2**20

    def require_space(self) -> None:
        """Fail unless the disk could keep a take from each device, or from a browser."""
        shapes = [(each.profile.rate_hz, len(each.profile.channels)) for each in self.devices]
        for rate_hz, channels in [*shapes, (_BROWSER_HZ, 1)]:
            self.recorder.require_space(self.config.protocol.take_s, rate_hz, channels)

    @contextmanager
    def job(self) -> Iterator[None]:
        """Hold a slot in the job queue. Take it before reading samples, so memory is bounded."""
        self.require_serving()
        if self._jobs >= (limit := self.config.sandbox.queue):
            raise Refusal("queue_full", f"{limit} jobs are under way, which is the limit. Wait.")
        self._jobs += 1
        try:
            yield
        finally:
            self._jobs -= 1

    async def scan_log(self, walk: Callable[[Progress], T]) -> T:
        """Run `walk` over the whole log on a thread. Scans are slow, so they run one at a time."""
        with self.job():
            async with self._scanning:
                return await asyncio.to_thread(walk, lambda _done, _total: self.require_serving())

    def _setting(self) -> dict[str, object]:
        listen = self.config.listen
        return {
            "software": software_versions(),
            "policy": {"name": self.policy.name, "version": self.policy.version},
            "model_sha256": self.model.manifest.sha256,
            "protocol": self.config.protocol.model_dump(mode="json"),
            "devices": [device.profile.stamp.model_dump() for device in self.devices],
            "transport": "unix" if listen.socket else "tls" if listen.tls else "loopback",
            "sandbox_complete": self.workers.confinement.complete,
        }


async def _daemon(request: Request) -> Daemon:
    daemon: Daemon = request.app.state.daemon
    return daemon


TheDaemon = Annotated[Daemon, Depends(_daemon)]


async def _queue_slot(daemon: TheDaemon) -> AsyncIterator[None]:
    with daemon.job():
        yield


QUEUED = Depends(_queue_slot, scope="function")
"""Holds a queue slot for a route that reads stored samples. List it after the access rule."""

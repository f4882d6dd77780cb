"""The log as a whole: its signed head, its keys, and whether it verifies."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from pydantic import Field

from device_io.frozen import Frozen
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.entry import timestamp
from qgate.evidence.key_rotation import key_terms
from qgate.evidence.storage.state import State
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import Progress, verify_log
from qgate.evidence.verification.reader import read_log
from qgate.service.auth.route_permissions import MAY_AUDIT, MAY_READ, MAY_VIEW
from qgate.service.daemon import TheDaemon

router = APIRouter(prefix="/v1", tags=["log"])


class Key(Frozen):
    key_id: str
    pem: str
    first_index: int
    since: str
    current: bool
    compromised_from: int | None


class LogStatus(Frozen):
    origin: str
    size: int
    root: str
    last_time: str
    kinds: dict[str, int] = Field(description="How many entries of each kind. Not verified.")


class Fault(Frozen):
    code: str
    index: int | None
    detail: str


class Verification(Frozen):
    """The result of verifying the log with its own key. An independent audit uses a bundle."""

    verified: bool
    time: str
    size: int | None = None
    fault: Fault | None = None


@router.get("/checkpoint", dependencies=[MAY_VIEW], response_class=PlainTextResponse)
def get_checkpoint(daemon: TheDaemon) -> str:
    """The log's signed checkpoint. Store it elsewhere to detect a later rollback or rewrite."""
    with read_log(daemon.state) as log:
        return log.checkpoint().text


@router.get("/keys", dependencies=[MAY_VIEW])
def list_keys(daemon: TheDaemon) -> list[Key]:
    """Every public key that has signed the log, the current one last."""
    terms = key_terms(daemon.state)
    return [
        Key(
            key_id=term.key.id,
            pem=term.key.pem,
            first_index=term.first,
            since=term.since,
            current=term is terms[-1],
            compromised_from=term.compromised_from,
        )
        for term in terms
    ]


@router.get("/log", dependencies=[MAY_READ])
def get_log_status(daemon: TheDaemon) -> LogStatus:
    """The log's size and its entries by kind. Only the checkpoint's signature is checked."""
    with read_log(daemon.state) as log:
        head = log.checkpoint()
        return LogStatus(
            origin=head.origin,
            size=head.size,
            root=head.root.hex(),
            last_time=str(log.rows.at(head.size - 1).time),
            kinds=log.rows.count_kinds(),
        )


@router.post("/log/verify", dependencies=[MAY_AUDIT])
async def verify_whole_log(daemon: TheDaemon) -> Verification:
    """Check every entry, signature and stored sample. This takes time on a large log."""
    return await daemon.scan_log(lambda progress: _verify(daemon.state, progress))


def _verify(state: State, progress: Progress) -> Verification:
    time = timestamp(state.clock())
    try:
        size = verify_log(state, Trust(state.own_keys()), progress).checkpoint.size
    except VerificationError as error:
        fault = Fault(code=error.code, index=error.entry, detail=str(error))
        return Verification(verified=False, time=time, fault=fault)
    return Verification(verified=True, time=time, size=size)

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
from qgate.evidence.view import view_log
from qgate.service.auth.route_permissions import MAY_AUDIT, MAY_READ, MAY_VIEW
from qgate.service.daemon import TheDaemon

router = APIRouter(prefix="/v1", tags=["log"])


class Key(Frozen):
    """A public key that has signed the log."""

    key_id: str
    """The id by which signatures name it."""
    pem: str
    """The public key, as PEM."""
    first_index: int
    """The position in the log from which it signs."""
    since: str
    """When it came into use."""
    current: bool
    """Whether it signs new entries."""
    compromised_from: int | None
    """The position from which its signatures prove nothing. Null if it is not so marked."""


class LogStatus(Frozen):
    """The log as it now stands."""

    origin: str
    """The log's name, as its checkpoints give it."""
    size: int
    """How many entries it has."""
    root: str
    """The root of its Merkle tree, in hex."""
    last_time: str
    """The time of its latest entry."""
    kinds: dict[str, int] = Field(description="How many entries of each kind. Not verified.")


class Fault(Frozen):
    """Why the log does not verify."""

    code: str
    """The kind of fault. It is stable."""
    index: int | None
    """The position of the entry at fault. Null if it is no single entry's."""
    detail: str
    """What is wrong, for a person."""


class Verification(Frozen):
    """The result of verifying the log with its own key. An independent audit uses a bundle."""

    verified: bool
    """Whether every entry, signature and stored sample is as it was signed."""
    time: str
    """When the check began."""
    size: int | None = None
    """How many entries were verified. Null if there is a fault."""
    fault: Fault | None = None
    """The first fault that was found, if any."""


@router.get("/checkpoint", dependencies=[MAY_VIEW], response_class=PlainTextResponse)
def get_checkpoint(daemon: TheDaemon) -> str:
    """The log's signed checkpoint. Store it elsewhere to detect a later rollback or rewrite."""
    with view_log(daemon.state) as view:
        return view.checkpoint().text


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
    with view_log(daemon.state) as view:
        head = view.checkpoint()
        return LogStatus(
            origin=head.origin,
            size=head.size,
            root=head.root.hex(),
            last_time=view.last_time(),
            kinds=view.count_kinds(),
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

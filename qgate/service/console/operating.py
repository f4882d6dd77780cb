"""The operator's pages. They only read: their scripts make every change through the API."""

from dataclasses import asdict, dataclass
from importlib.resources import files
from typing import Literal, Self

from fastapi import APIRouter, Request, Response
from markupsafe import Markup

from device_io.frozen import Frozen
from device_io.recording import Channel
from qgate.evidence.errors import StateError
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.formats.entry import MAX_LABEL_LENGTH, check_not_blank
from qgate.gate.assessment import Assessment
from qgate.reports.rendering import render
from qgate.reports.wording import site_name
from qgate.service.auth.route_permissions import MAY_RECORD, CurrentCaller
from qgate.service.console.frames import RECORD, page, translated_frame
from qgate.service.console.languages import N_
from qgate.service.daemon import Daemon, TheDaemon
from qgate.service.routes.examinations import (
    ExaminationSearch,
    ExaminationStatus,
    get_examination,
    list_examinations,
    open_for,
)
from qgate.service.routes.takes import list_devices
from qgate.tools.chest import SITES_MM, Point

_WORDS = {
    "aortic": (
        N_("Upper chest"),
        N_("Put the device high up, just to the patient's right of the breastbone."),
    ),
    "pulmonary": (
        N_("Upper chest, left"),
        N_("Put the device high up, just to the patient's left of the breastbone."),
    ),
    "tricuspid": (
        N_("Middle of the chest"),
        N_("Put the device by the lower breastbone, just to the patient's left."),
    ),
    "mitral": (
        N_("Under the left breast"),
        N_("Put the device just below the patient's left nipple, or under the breast."),
    ),
    "mitral_left": (
        N_("Further to the left"),
        N_("Put the device under the left breast, further out towards the arm."),
    ),
}

router = APIRouter(prefix=RECORD.path, include_in_schema=False, dependencies=[MAY_RECORD])

_CHEST = Markup(files("qgate.reports").joinpath("chest.svg").read_text("utf-8"))  # noqa: S704
_UNFINISHED = ExaminationSearch(state="open", limit=8)


@dataclass(frozen=True)
class SiteInstruction:
    title: str
    instruction: str
    position_mm: Point | None
    """None for a custom site, which the chest drawing cannot show."""


def instruction_for(site: str) -> SiteInstruction:
    own = site_name(site), N_("Put the device on this place, as your programme has shown you.")
    return SiteInstruction(*_WORDS.get(site, own), SITES_MM.get(site))


class LastTry(Frozen):
    record_id: str
    site: str | None
    source: str | None
    assessment: Assessment
    channels: tuple[Channel, ...]

    @classmethod
    def of(cls, decision: SignedDecision) -> Self:
        return cls(
            record_id=decision.entry.id,
            site=decision.entry.summary.site,
            source=decision.entry.summary.source,
            assessment=decision.assessment,
            channels=decision.recording.channels,
        )


class Progress(Frozen):
    """The state from which the recording page resumes after a reload or a lost connection."""

    examination: ExaminationStatus
    last_try: LastTry | None


@router.get("")
async def new_patient_page(request: Request, daemon: TheDaemon, caller: CurrentCaller) -> Response:
    own = await list_examinations(ExaminationSearch(actor=caller.name, limit=5), daemon)
    unfinished = await list_examinations(_UNFINISHED, daemon)
    html = render(
        "new_patient.html",
        translated_frame(request, RECORD, disk=_disk(daemon)),
        devices=await list_devices(daemon),
        protocol=daemon.config.protocol,
        longest_label=MAX_LABEL_LENGTH,
        upload_mb=daemon.config.limits.upload_mb,
        unfinished=[each for each in unfinished.examinations if each.due],
        is_damaged=bool(own.unverified or unfinished.unverified),
        latest=[each for each in own.examinations if each.state == "closed"],
    )
    return page(html)


@router.get("/open")
async def list_open_for(daemon: TheDaemon, subject: str = "") -> list[ExaminationStatus]:
    """The patient's newest open examination, so that the page can ask before it opens another."""
    check_not_blank("subject", subject)
    return await daemon.recorder.view(
        lambda view: [ExaminationStatus.of(e, view, None) for e in open_for(view, subject)[-1:]]
    )


@router.get("/{examination_id}")
async def recording_page(
    examination_id: str, request: Request, daemon: TheDaemon, caller: CurrentCaller
) -> Response:
    examination = await get_examination(examination_id, daemon)
    is_own = examination.actor == caller.name
    setting = {
        "examination": examination.id,
        "me": caller.name,
        "places": [
            {"site": site, **asdict(instruction_for(site))} for site in examination.protocol.sites
        ],
        "devices": [each.model_dump(mode="json") for each in await list_devices(daemon)],
    }
    html = render(
        "recording.html",
        translated_frame(request, RECORD, disk=_disk(daemon)),
        examination=examination,
        owner=None if is_own else examination.actor,
        may_amend=(is_own or caller.may("manage")) and not examination.voided,
        setting=setting,
        chest=_CHEST,
        upload_mb=daemon.config.limits.upload_mb,
        panel=request.app.state.panel,
    )
    return page(html)


@router.get("/{examination_id}/progress")
async def get_progress(examination_id: str, daemon: TheDaemon, caller: CurrentCaller) -> Progress:
    examination = await get_examination(examination_id, daemon)
    match [each for site in examination.sites for each in site.tries]:
        # Operators may not read records, so return only a try that this caller made.
        case [*_, last] if last.actor == caller.name:
            entry = (await daemon.recorder.view(lambda view: view.find(last.record_id))).entry
            return Progress(examination=examination, last_try=LastTry.of(SignedDecision(entry)))
    return Progress(examination=examination, last_try=None)


def _disk(daemon: Daemon) -> Literal["ample", "low", "full"]:
    try:
        daemon.require_space()
    except StateError:
        return "full"
    return "low" if daemon.is_disk_low else "ample"

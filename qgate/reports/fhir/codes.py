"""The local CodeSystem. No SNOMED or LOINC code for these ideas could be confirmed."""

from typing import Any, get_args

from qgate.gate.assessment import Reason, WitnessStatus
from qgate.gate.guidance import ADVICE
from qgate.reports.wording import sentence, words

Json = dict[str, Any]

SYSTEM = "urn:qgate:fhir:codes"
_VERSION = "1"

_CONCEPTS: dict[str, tuple[str, str]] = {
    "recording-quality": ("Heart-sound recording quality", "Whether a recording is fit to use."),
    "pass": ("Pass", "The recording is usable. This says nothing about the heart."),
    "fail": ("Fail", "The recording is not usable. This says nothing about the heart."),
    "snr": ("Signal-to-noise ratio", "Of the selected sensor, in its window."),
    "quality-score": ("Quality score", "From 0 to 1: how likely the recording is usable."),
    "selected-sensor": ("Selected sensor", "The name of the sensor that heard best."),
    "window-start": ("Start of the window", "From the start of the recording."),
    "window-end": ("End of the window", "From the start of the recording."),
    "cycles": ("Complete cycles", "In the selected window."),
    "heart-rate": ("Heart rate in the window", "From the segmentation. It is not a vital sign."),
    "attempt": ("Try", "Which try at its site this was, from 1."),
    "reason": ("Reason for failing", "One for each reason."),
    "ecg-witness": ("ECG witness", "What an ECG says of the segmentation."),
    "ppg-witness": ("Pulse witness", "What a pulse says of the segmentation."),
    "r-to-s1": ("R to S1", "The median over the beats."),
    "r-to-s2": ("R to S2", "The median over the beats."),
    "s1-to-s2": ("S1 to S2", "The median over the beats."),
    "examination": ("Heart-sound recording examination", "Whether each site has a usable take."),
    "complete": ("Complete", "Every site has a usable recording."),
    "refer": ("Refer", "Some site has no usable recording after all its tries."),
    "incomplete": ("Incomplete", "Some site was left unfinished."),
    "no-usable-recording": ("No usable recording", "Every try at the site failed."),
    "unfinished": ("Unfinished", "The site has neither a pass nor all its tries."),
    "site": ("Chest site", "A site of the programme's own, named in the text."),
    "aortic": ("Aortic", "The aortic auscultation site."),
    "pulmonary": ("Pulmonary", "The pulmonary auscultation site."),
    "tricuspid": ("Tricuspid", "The tricuspid auscultation site."),
    "mitral": ("Mitral", "The mitral auscultation site."),
    "mitral-left": ("Mitral left", "Beside the mitral site, towards the patient's left."),
    "signed-record": ("Signed record", "A DSSE envelope from qgate's log."),
    "simulated": ("Simulated", "Made by a simulator, and from no patient."),
    "replayed": ("Replayed", "Played from a file as if from a device."),
    "software": ("Software", "The release of qgate."),
    "model": ("Model", "The network and its thresholds."),
    "policy": ("Policy", "The programme's thresholds."),
    **{why.replace("_", "-"): (sentence(words(why)), ADVICE[why]) for why in get_args(Reason)},
    **{each: (sentence(each), "A witness's status.") for each in get_args(WitnessStatus)},
}
_SITES = {"aortic", "pulmonary", "tricuspid", "mitral", "mitral_left"}


def code_system() -> Json:
    return {
        "resourceType": "CodeSystem",
        "url": SYSTEM,
        "version": _VERSION,
        "name": "QgateCodes",
        "title": "qgate's codes for the quality of heart-sound recordings",
        "status": "active",
        "caseSensitive": True,
        "content": "complete",
        "count": len(_CONCEPTS),
        "concept": [
            {"code": code, "display": display, "definition": definition}
            for code, (display, definition) in _CONCEPTS.items()
        ],
    }


def coding(name: str) -> Json:
    """Raises KeyError for a name that the CodeSystem lacks, so that none is ever sent."""
    code = name.replace("_", "-")
    return {"system": SYSTEM, "code": code, "display": _CONCEPTS[code][0]}


def concept(name: str) -> Json:
    return {"coding": [coding(name)], "text": coding(name)["display"]}


def site_concept(site: str) -> Json:
    return {**concept(site if site in _SITES else "site"), "text": site}

"""The little that the figures need of each decision, so that no record is held whole."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.examination import Covariates
from qgate.reports.programme.figures import Kind

UNKNOWN = "unknown"
LEAN, OVERWEIGHT, OBESE, HEAVIER = "up to 25", "25 to 30", "over 30", "over 25"
BMI_GROUPS = (LEAN, OVERWEIGHT, OBESE)

_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male", "other": "other"}
_ORDER = ("aortic", "pulmonary", "tricuspid", "mitral", "mitral_left", *BMI_GROUPS, HEAVIER)

T = TypeVar("T")
K = TypeVar("K")


@dataclass(frozen=True, slots=True)
class Device:
    model: str
    serials: str
    sensors: tuple[str, ...]
    centre: int | None
    """The sensor nearest the middle, where there are several and their places are known."""


@dataclass(frozen=True, slots=True, eq=False)
class Take:
    log: str
    index: int
    time: str
    kind: Kind
    site: str
    device: Device
    operator: str
    policy: str
    subject: str | None
    examination: str | None
    passed: bool
    reasons: tuple[str, ...]
    pass_db: float
    best: str | None
    snr_db: float | None
    band: str | None
    centre_db: float | None
    """None unless the centre sensor was eligible."""
    sensors_db: NDArray[np.float32]
    """NaN where a sensor has no SNR."""
    faulty: tuple[int, ...]
    sex: str = UNKNOWN
    bmi: float | None = None

    @property
    def patient(self) -> tuple[str, str | int]:
        """A take with no subject is counted as a patient of its own."""
        return self.log, self.index if self.subject is None else self.subject

    @property
    def bmi_group(self) -> str:
        if self.bmi is None:
            return UNKNOWN
        return LEAN if self.bmi <= 25 else OVERWEIGHT if self.bmi <= 30 else OBESE

    @property
    def bmi_half(self) -> str:
        return HEAVIER if self.bmi_group in (OVERWEIGHT, OBESE) else self.bmi_group

    def deciding_db(self, *, centre: bool) -> float:
        """The highest threshold that it would pass, by its best sensor or by the centre one."""
        snr_db = self.centre_db if centre else self.snr_db
        return -math.inf if snr_db is None or set(self.reasons) - {"low_snr"} else snr_db


def take_of(entry: Entry, covariates: Mapping[str, object]) -> Take:
    assessment, source = entry.field("assessment"), entry.field("recording", "origin", "kind")
    sensors, best = assessment["sensors"], assessment["selected_sensor"]
    device = _device(entry)
    centre = None if device.centre is None else sensors[device.centre]
    return Take(
        log=sys.intern(entry.position.origin),
        index=entry.index,
        time=entry.time,
        kind=source if source in ("simulated", "replayed") else "real",
        site=sys.intern(entry.field("site") or UNKNOWN),
        device=device,
        operator=sys.intern(entry.actor),
        policy=sys.intern(entry.field("policy", "name")),
        subject=entry.subject,
        examination=entry.examination,
        passed=assessment["verdict"] == "pass",
        reasons=tuple(map(sys.intern, assessment["reasons"])),
        pass_db=entry.field("policy", "snr", "pass_db"),
        best=best,
        snr_db=assessment["snr_db"],
        band=next((sys.intern(each["band"]) for each in sensors if each["name"] == best), None),
        centre_db=centre["snr_db"] if centre and centre["eligible"] else None,
        sensors_db=np.array([each["snr_db"] for each in sensors], dtype=np.float32),
        faulty=tuple(n for n, s in enumerate(sensors) if set(s["faults"]) - {"not_heart_sound"}),
        sex=_SEXES.get(str(covariates.get("sex")).strip().lower(), UNKNOWN),
        bmi=_bmi(covariates),
    )


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def in_order(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    """Grouped by a label: sites as they are examined, BMI as it rises, and the unknown last."""
    groups = grouped(items, key)
    return {label: groups[label] for label in sorted(groups, key=rank)}


def rank(label: str) -> tuple[bool, int, str]:
    return label == UNKNOWN, _ORDER.index(label) if label in _ORDER else len(_ORDER), label


def by_site(takes: Sequence[Take]) -> list[tuple[str | None, Sequence[Take]]]:
    """All together, and then each site if there are several."""
    sites = in_order(takes, lambda take: take.site)
    return [(None, takes), *(sites.items() if len(sites) > 1 else ())]


def _bmi(covariates: Mapping[str, object]) -> float | None:
    """A library's caller may have stored anything."""
    try:
        return Covariates.model_validate({"bmi": covariates.get("bmi")}).bmi
    except ValidationError:
        return None


def _device(entry: Entry) -> Device:
    origin: Mapping[str, Any] = entry.field("recording", "origin")
    channels = [c for c in entry.field("recording", "channels") if c["role"] == "pcg"]
    instruments = origin["device"]["instruments"] if origin["device"] else ()
    places = [channel["position_mm"] for channel in channels]
    placed = len(places) > 1 and None not in places
    device = Device(
        origin["profile"]["name"] if origin["profile"] else f"unnamed {len(channels)}-sensor",
        "+".join(each["serial"] for each in instruments if each["serial"]),
        tuple(channel["name"] for channel in channels),
        min(range(len(places)), key=lambda n: math.hypot(*places[n])) if placed else None,
    )
    return _shared(device)


@lru_cache(maxsize=1024)
def _shared(device: Device) -> Device:
    """One copy for all of a device's takes."""
    return device

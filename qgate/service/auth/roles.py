"""What each role may do."""

from typing import Literal

Role = Literal["operator", "auditor", "integrator", "admin", "reviewer"]
Permission = Literal["enter", "view", "review", "record", "read", "audit", "manage"]

ROLES: dict[Permission, tuple[Role, ...]] = {
    # Signing in and out, and the list of devices.
    "enter": ("operator", "auditor", "integrator", "admin", "reviewer"),
    # Hearing a sample of takes blind, and judging them.
    "review": ("reviewer", "auditor", "admin"),
    # The daemon's state and its examinations.
    "view": ("operator", "auditor", "integrator", "admin"),
    # Anything that adds a decision to the log.
    "record": ("operator", "integrator", "admin"),
    # Records, audio and reports.
    "read": ("auditor", "integrator", "admin"),
    # Replay, verification and the programme's figures.
    "audit": ("auditor", "admin"),
    # People and their phones, and amending what others recorded.
    "manage": ("admin",),
}

"""What each role may do."""

from typing import Literal

Role = Literal["operator", "auditor", "integrator", "admin"]
Permission = Literal["view", "record", "read", "audit", "manage"]

ROLES: dict[Permission, tuple[Role, ...]] = {
    # The daemon's state, its devices and its examinations.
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

"""Who is asking, when the caller does not say."""

import getpass
import os


def local_actor() -> str:
    """`QGATE_ACTOR`, else the account's name."""
    try:
        return os.environ.get("QGATE_ACTOR") or getpass.getuser()
    except (KeyError, OSError, ImportError):  # An account with no name, as in many containers.
        return "unknown"

"""The systemd units of a clinic's folder: the daemon's, and timers to sync, deliver and back up.

All take their confinement from the one hardened unit that the wheel holds.
"""

import getpass
import json
import os
from collections.abc import Sequence
from pathlib import Path

from device_io.errors import InputError
from qgate.evidence.storage.files import explained, write_file
from qgate.programme.delivery.fhir import FhirDestination
from qgate.programme.encryption import AgeKeys
from qgate.programme.store import Store, local_folder

UNIT_FILE = "qgate.service"
BACKUPS_KEPT = 7

_DAEMON = """
# Added by `qgate init`, for this clinic's folder and network.
[Service]
ExecStart=
ExecStart={command}
User={user}
Group=
StateDirectory=
UnsetEnvironment=QGATE_STATE
ProtectHome=read-only
ReadWritePaths={folder}
IPAddressAllow=link-local 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7
"""
_JOB = """\
# Written by `qgate init`. Make changes with `systemctl edit qgate-{name}`, not here.
[Unit]
Description=qgate: {name}
After=network-online.target time-set.target

[Service]
Type=oneshot
ExecStart={command}
Nice=10
LimitCORE=0
User={user}
UMask=0077
Environment=AWS_EC2_METADATA_DISABLED=true
# For a token's PIN, and for a server's credentials. Only root needs access to them.
EnvironmentFile=-/etc/qgate/environment
EnvironmentFile=-/etc/qgate/{name}

{confinement}
# What this clinic needs.
ProtectHome=read-only
ReadWritePaths={folder}
{reach}
"""
_TIMER = """\
[Unit]
Description=qgate: when to {name}

[Timer]
OnCalendar={when}
# A run that was missed while the machine was off is made when it starts.
Persistent=true

[Install]
WantedBy=timers.target
"""
_WHEN = {"sync": "hourly", "deliver": "*:0/5", "backup": "12:30"}
"""A backup is made by day, when the laptop is on and its disk is plugged in."""

Job = tuple[str, str, Sequence[str]]
"""A name, a destination, and the arguments of the command that writes to it."""


def jobs(
    sync_to: str | None, deliver_to: str | None, backup_to: str | None, recipients: Sequence[str]
) -> list[Job]:
    """The jobs that were asked for. A bad address or key is refused now, and not by a timer."""
    if recipients and not sync_to:
        raise InputError("bad_options", "--encrypt-to is for the store. Give --sync-to as well.")
    found: list[Job] = []
    if sync_to:
        keys = AgeKeys(recipients).public_keys() if recipients else []
        to = Store(sync_to).address
        found.append(("sync", to, ["sync", "--to", to, *(f"--encrypt-to={key}" for key in keys)]))
    if deliver_to:
        is_server = deliver_to.startswith(("http://", "https://"))
        to = FhirDestination(deliver_to).address if is_server else _folder(deliver_to)
        found.append(("deliver", to, ["deliver", "--to", to]))
    if backup_to:
        to = _folder(backup_to)
        found.append(("backup", to, ["log", "backup", to, f"--keep={BACKUPS_KEPT}"]))
    return found


def write_units(config: Path, program: str, timed: Sequence[Job] = ()) -> None:
    """Write them beside the clinic's settings. A timer that was written before stays."""
    folder, packaged = config.parent, Path(__file__).with_name(UNIT_FILE)
    source = packaged if packaged.exists() else Path(__file__).parents[2] / "deploy" / UNIT_FILE
    hardened = source.read_text("utf-8")
    shared = hardened[hardened.index("ProtectSystem=") : hardened.index("\n# Left off")]
    lines = (e for e in shared.splitlines() if e and e[0] != "#" and "landlock" not in e)
    fields = {
        "confinement": "".join(f"{each}\n" for each in lines),
        "user": "qgate" if runs_as_root() else getpass.getuser(),
        "folder": _quoted(str(folder)),
    }

    def command(*arguments: str) -> str:
        words = (_quoted(each).replace("$", "$$") for each in (*arguments, "--config", str(config)))
        return " ".join([_quoted(program), *words])

    _write(folder / UNIT_FILE, hardened + _DAEMON.format(command=command("serve"), **fields))
    for name, to, arguments in timed:
        # The parent, since a fresh stick lacks the folder. With "-", it may be absent.
        parent = Path(to).parent if Path(to).parent != Path("/") else to
        reach = "IPAddressAllow=any" if "://" in to else f"ReadWritePaths={_quoted(f'-{parent}')}"
        unit = _JOB.format(name=name, command=command(*arguments), reach=reach, **fields)
        _write(folder / f"qgate-{name}.service", unit)
        _write(folder / f"qgate-{name}.timer", _TIMER.format(name=name, when=_WHEN[name]))


def runs_as_root() -> bool:
    """If so, the units name a user of their own, since the daemon must not run as root."""
    return os.geteuid() == 0


def _folder(url: str) -> str:
    return str(local_folder(url, "a folder").resolve())


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("%", "%%")


def _write(path: Path, text: str) -> None:
    with explained(path):
        write_file(path, text.encode())
        path.chmod(0o644)

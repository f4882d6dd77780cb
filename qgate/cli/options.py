"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

State = Annotated[
    Path | None,
    Option(
        "--state",
        metavar="DIR",
        help="The folder of the log and keys. Default: QGATE_STATE, else your data folder.",
    ),
]
ConfigFile = Annotated[
    Path | None,
    Option("--config", metavar="FILE", help="The daemon's TOML file. Default: none is needed."),
]
Json = Annotated[bool, Option("--json", help="Print one line of JSON for each result.")]
Policy = Annotated[
    str, Option("--policy", metavar="NAME", help="A built-in policy, or the path of your own.")
]
Device = Annotated[
    str, Option("--device", metavar="NAME", help="A built-in profile, or the path of your own.")
]
DeviceOfFiles = Annotated[
    str | None,
    Option("--device", metavar="NAME", help="The profile that names and places the sensors."),
]
Rate = Annotated[
    float | None, Option("--rate", metavar="HZ", help="The rate of files that state none.")
]
Channels = Annotated[
    str | None,
    Option("--channels", metavar="LIST", help="Which to use, such as 1,2,4-7, or their names."),
]
Site = Annotated[
    str | None, Option("--site", metavar="TEXT", help="Where on the chest, such as mitral.")
]
Subject = Annotated[
    str | None,
    Option("--subject", metavar="TEXT", help="The patient's pseudonym. Never their name."),
]
NoRecord = Annotated[bool, Option("--no-record", help="Sign and log nothing.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write each signed record and its best audio here."),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a setting of the profile, such as port=COM3."
    ),
]

"""`qgate tokens`: who may call the daemon. Changes count at once, even while it runs."""

from typing import Annotated

from typer import Argument, Option, Typer

from device_io.text import printable
from qgate.cli import options
from qgate.cli.output import print_json, start_log, warn
from qgate.service.auth.roles import Role

app = Typer(no_args_is_help=True, help="Make, list and revoke the daemon's tokens.")

Name = Annotated[str, Argument(metavar="NAME", help="Whose it is. Records name it as their actor.")]


@app.command()
def create(
    name: Name,
    role: Annotated[Role, Option(help="What it may do.")],
    config: options.ConfigFile = None,
    state: options.StateDir = None,
) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    from qgate.evidence.storage.writer import local_actor
    from qgate.service.auth.tokens import create_token

    folder = options.find_state(config, state)
    start_log(folder)
    print(create_token(folder, name, role, local_actor()))


@app.command("list")
def list_tokens(
    as_json: options.Json = False, config: options.ConfigFile = None, state: options.StateDir = None
) -> None:
    """List every token there has been, oldest first."""
    from qgate.evidence.verification.reader import read_log
    from qgate.service.auth.tokens import grants

    with read_log(options.find_state(config, state)) as log:
        found = grants(log)
    for grant in found:
        name, role = grant.caller.name, grant.caller.role
        if as_json:
            times = {"created": grant.created, "revoked": grant.revoked}
            print_json({"name": name, "role": role, **times})
        else:
            status = f"revoked {grant.revoked[:19]}Z" if grant.revoked else "valid"
            print(printable(f"{name:<20}  {role:<10}  made {grant.created[:19]}Z  {status}"))


@app.command()
def revoke(name: Name, config: options.ConfigFile = None, state: options.StateDir = None) -> None:
    """End a token for good, and sign out every browser that rests on it."""
    from qgate.evidence.storage.writer import local_actor
    from qgate.service.auth.tokens import revoke_token

    revoke_token(options.find_state(config, state), name, local_actor())
    print(printable(f"Revoked {name}."))


@app.command()
def link(
    name: Name,
    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help="The daemon's address. Default: as it is configured."),
    ] = None,
    config: options.ConfigFile = None,
    state: options.StateDir = None,
) -> None:
    """Print a link that signs one browser in with this token's name and role."""
    from qgate.service.auth.sessions import LINK_LIFE, Sessions
    from qgate.service.auth.tokens import caller_named
    from qgate.service.config import load_config

    settings = load_config(config, state=state)
    folder = settings.state_folder
    print(Sessions(folder).link(url or settings.listen.url(), caller_named(folder, name)))
    warn(f"it works once, within {LINK_LIFE.seconds // 60} minutes")

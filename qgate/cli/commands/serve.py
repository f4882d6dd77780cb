"""`qgate serve`: the daemon."""

import shlex
from typing import TYPE_CHECKING, Annotated

from typer import Option

from device_io.text import printable
from qgate.cli import options

if TYPE_CHECKING:
    from qgate.service.daemon import Daemon


def serve(
    config: options.ConfigFile = None,
    port: Annotated[
        int | None,
        Option(metavar="N", min=0, max=65535, help="Default: 8470. 0 takes any free port."),
    ] = None,
    state: options.StateDir = None,
) -> None:
    """Run the daemon: examinations, live guidance and the API, on loopback by default."""
    from qgate.service.config import load_config

    settings = load_config(config, state=state, port=port)

    from qgate.service.console.app import create_console
    from qgate.service.daemon import Daemon
    from qgate.service.http.server import serve

    daemon = Daemon(settings)
    flags = {"--config": config, "--state": state}
    same_state = "".join(
        f" {flag} {shlex.quote(str(path.absolute()))}" for flag, path in flags.items() if path
    )
    serve(create_console(daemon), lambda url: _welcome(daemon, url, same_state))


def _welcome(daemon: "Daemon", url: str, same_state: str) -> None:
    socket = daemon.config.listen.socket
    lines = [f"qgate is listening on {socket or url}", f"Its log is in {daemon.state.folder}"]
    lines += (f"The sandbox is incomplete: {gap}" for gap in daemon.workers.confinement.missing)
    if not daemon.authenticator.tokens.current():
        via = f"--unix-socket {shlex.quote(str(socket))} " if socket else ""
        lines += [
            "",
            "Every request needs a token, and there is none yet. In another terminal:",
            "",
            f"  TOKEN=$(qgate tokens create me --role admin{same_state})",
            f'  curl -H "Authorization: Bearer $TOKEN" {via}{url}/v1/status',
            "",
        ]
    if not socket:
        name = "NAME" if daemon.authenticator.tokens.current() else "me"
        lines.append(f"To sign a browser in: qgate tokens link {name} --url {url}{same_state}")
    print("\n".join(map(printable, lines)), flush=True)

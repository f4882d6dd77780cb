"""`qgate devices`: the profiles, and what is attached."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from rich.text import Text
from typer import Context, Option, Typer

from device_io.text import printable
from qgate.cli import bench, options
from qgate.cli.terminal import Problem, console, print_json

if TYPE_CHECKING:
    from device_io.drivers import Attached
    from device_io.profiles import Profile

app = Typer(rich_markup_mode=None)
app.command()(bench.bench)


@app.callback(invoke_without_command=True)
def devices(
    context: Context,
    device: Annotated[
        str | None,
        Option("--device", metavar="NAME", help="Only this profile, by its name or its path."),
    ] = None,
    settings: options.Settings = None,
    no_probe: Annotated[bool, Option("--no-probe", help="Do not look for hardware.")] = False,
    as_json: options.Json = False,
) -> None:
    """List the device profiles, and probe what is attached."""
    from device_io.errors import InputError
    from device_io.profiles import built_in_profiles, load_profile

    if context.invoked_subcommand:
        if device or settings or no_probe or as_json:
            raise InputError("bad_options", f"put the options after {context.invoked_subcommand}")
        return
    if settings and device is None:
        raise InputError("bad_options", "--set changes one profile, so name it with --device")
    for name in built_in_profiles() if device is None else [device]:
        profile = load_profile(name).with_settings(settings or ())
        found = None if no_probe or profile.driver is None else _probe(profile)
        if as_json:
            print_json(
                {
                    **profile.model_dump(mode="json", exclude={"format"}),
                    "attached": list(map(asdict, found)) if isinstance(found, list) else None,
                    "probe_error": asdict(found) if isinstance(found, Problem) else None,
                }
            )
        else:
            _show(profile, found)


def _probe(profile: "Profile") -> "list[Attached] | Problem":
    """A transport that is absent is a finding, and must not hide the others."""
    from device_io.drivers import find_driver

    try:
        return find_driver(profile).probe(profile)
    except Exception as error:  # noqa: BLE001 - shown beside the profile
        return Problem.of(error)


def _show(profile: "Profile", found: "Sequence[Attached] | Problem | None") -> None:
    out = console()
    roles = Counter(channel.role.upper() for channel in profile.channels)
    signals = " + ".join(f"{count} {role}" for role, count in roles.items())
    out.print(
        Text.assemble((printable(profile.name), "bold"), "  ", printable(profile.description))
    )
    out.print(f"  {signals} at {profile.rate_hz:g} Hz, takes of {profile.take_s:g} s", style="dim")
    if isinstance(found, Problem):
        out.print(f"  Not available: {printable(found.message)}", style="yellow")
    elif found is not None and not found:
        out.print("  Nothing attached", style="yellow")
    for each in () if isinstance(found, Problem) else found or ():
        out.print(printable(f"  Attached: {each.address}  {each.description}"), style="green")

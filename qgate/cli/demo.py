"""`qgate demo`: the whole job, with no hardware and no data."""

from typing import Annotated

from typer import Option

from qgate.cli import options
from qgate.cli.terminal import console


def demo(
    _once: Annotated[
        bool, Option("--once", help="Print one signed verdict and exit, as is also the default.")
    ] = False,
    state: options.State = None,
) -> None:
    """Gate a simulated six-sensor take, sign the verdict and verify it."""
    from device_io.profiles import load_profile
    from device_io.simulator import Scene, simulate
    from qgate.cli.display import show
    from qgate.cli.judge import Judge
    from qgate.evidence.audit.record import verify_record

    patch = load_profile("patch-6")
    scene = Scene(
        channels=patch.channels, rate_hz=patch.rate_hz, duration_s=patch.take_s, source_mm=(30, -20)
    )
    judge = Judge.prepare("screening", state, site="mitral")
    verdict = judge(patch.apply(simulate(scene).recording))
    show(patch.name, verdict, as_json=False)

    if verdict.record and judge.state:
        verify_record(verdict.record.envelope, judge.state.own_keys())
        console().print(f"\nSignature verified with the key in {judge.state.folder}", style="green")

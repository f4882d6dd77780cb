"""The validation report: as data, as a page, and as the figures in the model card."""

import io
from pathlib import Path

import jinja2
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure as Canvas
from pydantic import Field

from device_io.frozen import Frozen
from validation.figures import Chart, Figure, Section

_MARKERS = "os^"


class Report(Frozen):
    model: str
    model_sha256: str
    manifest_sha256: str
    policy: dict[str, object]
    code: dict[str, str]
    """The digest of each part of the code that these figures were measured on."""
    behaviour: dict[str, str] = Field(default_factory=dict)
    """The digest of the results of each group of fixed takes that they rest on."""
    split: str
    sections: list[Section]

    def targets(self) -> list[Figure]:
        return [figure for section in self.sections for figure in section.figures if figure.target]

    def as_markdown(self) -> str:
        rows = [
            f"| {f.label} | {f.reading} | {f.span} | {f.basis} | {f.target} | "
            f"{'yes' if f.met else '**no**'} |\n"
            for f in self.targets()
        ]
        return (
            f"Measured on the {self.split} split, for the network with SHA-256\n"
            f"`{self.model_sha256}`\nand the manifest with SHA-256\n`{self.manifest_sha256}`.\n\n"
            "| Measure | Result | 95% interval | Basis | Target | Met |\n"
            "|---|---|---|---|---|---|\n" + "".join(rows)
        )

    def write(self, folder: Path) -> None:
        pages = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        page = pages.get_template("report.html.jinja").render(report=self, draw=_draw)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "report.html").write_bytes(page.encode())
        (folder / "report.json").write_bytes(self.model_dump_json(indent=1).encode() + b"\n")


def _draw(chart: Chart) -> Markup:
    canvas = Canvas(figsize=(6, 3.4), layout="constrained")
    axes = canvas.subplots()
    for curve, marker in zip(chart.curves, _MARKERS, strict=False):
        axes.plot(curve.x, curve.y, marker=marker, markersize=4, label=curve.label)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(steps=[1, 2, 4, 10])
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    drawing = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "qgate"}):
        canvas.savefig(drawing, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    text = drawing.getvalue()
    return Markup(text[text.index("<svg") :])  # noqa: S704 - matplotlib escapes the labels

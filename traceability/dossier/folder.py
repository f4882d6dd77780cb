"""Writing the dossier: whole and signed, or not at all."""

import shutil
import tempfile
from pathlib import Path

from qgate.catalog.model_files import MANIFEST as MODEL_MANIFEST
from qgate.evidence.formats.keys import Signer
from traceability.dossier import exchange, manifest
from traceability.dossier.contents import Dossier
from traceability.dossier.pages import pages
from traceability.dossier.sbom import sbom
from traceability.dossier.soup import INSTALLS
from traceability.measurements import CARD, MODEL, RESULTS
from traceability.stamp import STAMP
from validation.core import Core


def write(dossier: Dossier, folder: Path, signer: Signer, *, one_time_key: bool) -> None:
    texts = {
        **dict(pages(dossier, signer.public, one_time_key=one_time_key)),
        "core.sha256": Core.read(dossier.root).listing(dossier.root),
        "matrix.csv": exchange.matrix_csv(dossier.matrix),
        "risks.csv": exchange.risks_csv(dossier.matrix),
        "anomalies.csv": exchange.anomalies_csv(dossier.matrix),
        "matrix.reqif": exchange.reqif(dossier),
        "sbom.cdx.json": sbom(dossier),
        **{f"sbom-{install}.cdx.json": sbom(dossier, install) for install in INSTALLS},
    }
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, folder.name)
        for name, sources in _copies(dossier).items():
            (draft / name).mkdir(parents=True)
            for source in sources:
                shutil.copy(source, draft / name)
        for name, text in texts.items():
            (draft / name).write_bytes(text.encode())
        manifest.sign(draft, signer)
        draft.rename(folder)


def _copies(dossier: Dossier) -> dict[str, list[Path]]:
    """What the pages were made from, for whoever would rather read that."""
    root = dossier.root
    return {
        "run": [root / STAMP, *(root / name for name in dossier.run.outputs)],
        "validation": [*(root / RESULTS).iterdir()],
        "images": [root / name for name in dossier.images],
        "model": [root / CARD, root / MODEL / MODEL_MANIFEST],
        "policies": [*root.glob("qgate/catalog/policies/*.toml")],
        "locks": [*root.glob("requirements/*.txt")],
    }

"""The bill of materials, as CycloneDX 1.6: qgate, its model, and all that they run on."""

import json
import uuid
from typing import Any

from traceability.dossier.contents import Dossier
from traceability.dossier.soup import Native, Soup

Json = dict[str, Any]


def sbom(dossier: Dossier) -> str:
    soup, tree = dossier.soup, dossier.run.tree
    document = {
        "bomFormat": "CycloneDX",
        "specVersion": "1.6",
        "serialNumber": uuid.uuid5(uuid.NAMESPACE_OID, f"{tree.sha256} {dossier.made}").urn,
        "version": 1,
        "metadata": {
            "timestamp": dossier.made.isoformat(),
            "component": {
                "type": "application",
                "bom-ref": soup.product,
                "name": soup.product,
                "version": dossier.version,
                "properties": _properties(commit=tree.commit, tree_sha256=tree.sha256),
            },
        },
        "components": [
            _model(dossier),
            *(_package(soup, name) for name in soup.packages),
            *(_native(soup, native) for native in soup.native),
        ],
        "dependencies": [
            {"ref": name, "dependsOn": _needed_by(soup, name)}
            for name in (soup.product, *soup.packages)
        ],
    }
    return json.dumps(document, indent=1) + "\n"


def _model(dossier: Dossier) -> Json:
    manifest = dossier.model.manifest
    return {
        "type": "machine-learning-model",
        "bom-ref": "model",
        "name": manifest.name,
        "version": manifest.version,
        "scope": "required",
        "hashes": [{"alg": "SHA-256", "content": manifest.sha256}],
        "properties": _properties(manifest_sha256=dossier.model.manifest_sha256),
        "externalReferences": [{"type": "model-card", "url": "model-card.html"}],
    }


def _package(soup: Soup, name: str) -> Json:
    package = soup.packages[name]
    return {
        "type": "library",
        "bom-ref": name,
        "name": name,
        "version": package.version,
        "description": soup.purpose(name),
        "scope": "required" if soup.is_core(name) else "optional",
        "licenses": [{"expression": package.licence}],
        "purl": f"pkg:pypi/{name}@{package.version}",
    }


def _native(soup: Soup, native: Native) -> Json:
    component = {
        "type": "library" if native.inside else "platform",
        "bom-ref": _reference(native),
        "name": native.name,
        "version": native.version(),
        "description": native.purpose,
        "licenses": [{"expression": native.licence}],
    }
    if native.inside:
        component["scope"] = "required" if any(map(soup.is_core, native.inside)) else "optional"
    return {key: value for key, value in component.items() if value}


def _needed_by(soup: Soup, owner: str) -> list[str]:
    needed = [name for name in soup.packages if owner in soup.use(name).needed_by]
    needed += [_reference(n) for n in soup.native if owner in (n.inside or [soup.product])]
    return ["model", *needed] if owner == soup.product else needed


def _reference(native: Native) -> str:
    return f"native:{native.name}"


def _properties(**values: str) -> list[Json]:
    return [{"name": f"qgate:{name}", "value": value} for name, value in values.items()]

"""The bill of materials, as CycloneDX 1.6: qgate, its model, and all that they run on."""

import uuid
from collections.abc import Iterable

from cyclonedx.model import (
    ExternalReference,
    ExternalReferenceType,
    HashAlgorithm,
    HashType,
    Property,
    XsUri,
)
from cyclonedx.model.bom import Bom, BomMetaData
from cyclonedx.model.component import Component, ComponentScope, ComponentType
from cyclonedx.model.contact import OrganizationalEntity
from cyclonedx.model.license import LicenseExpression
from cyclonedx.output.json import JsonV1Dot6
from packageurl import PackageURL

from traceability.dossier.contents import Dossier
from traceability.dossier.native import Native
from traceability.dossier.soup import Soup
from traceability.stamp import sha256_of

_AUTHORS = "The qgate authors"


def sbom(dossier: Dossier, install: str | None = None) -> str:
    """The bill for one locked install, or else for qgate with every extra."""
    soup, tree = dossier.soup.only(install) if install else dossier.soup, dossier.run.tree
    product = Component(
        type=ComponentType.APPLICATION,
        bom_ref=soup.product,
        name=soup.product,
        version=dossier.version,
        supplier=OrganizationalEntity(name=_AUTHORS),
        hashes=_hashes([dossier.build]),
        properties=_properties(
            commit=tree.commit, tree_sha256=tree.sha256, install=install or "all"
        ),
    )
    model = _model(dossier)
    packages = {name: _package(soup, name) for name in soup.packages}
    natives = [(native, _native(soup, native)) for native in soup.native]
    bom = Bom(
        serial_number=uuid.uuid5(uuid.NAMESPACE_OID, f"{tree.sha256} {dossier.made} {install}"),
        metadata=BomMetaData(timestamp=dossier.made, component=product),
        components=[model, *packages.values(), *(component for _, component in natives)],
    )
    if install:  # A locked install has no optional part.
        for component in bom.components:
            component.scope = component.scope and ComponentScope.REQUIRED
    bom.register_dependency(product, [model])
    for owner, component in {soup.product: product, **packages}.items():
        needed = [each for name, each in packages.items() if owner in soup.use(name).needed_by]
        needed += [each for native, each in natives if owner in (native.inside or [soup.product])]
        bom.register_dependency(component, needed)
    return JsonV1Dot6(bom).output_as_string(indent=1) + "\n"


def _model(dossier: Dossier) -> Component:
    manifest = dossier.model.manifest
    card = ExternalReference(type=ExternalReferenceType.MODEL_CARD, url=XsUri("model-card.html"))
    return Component(
        type=ComponentType.MACHINE_LEARNING_MODEL,
        bom_ref="model",
        name=manifest.name,
        version=manifest.version,
        scope=ComponentScope.REQUIRED,
        supplier=OrganizationalEntity(name=_AUTHORS),
        hashes=_hashes([manifest.sha256]),
        properties=_properties(manifest_sha256=dossier.model.manifest_sha256),
        external_references=[card],
    )


def _package(soup: Soup, name: str) -> Component:
    package = soup.packages[name]
    return Component(
        bom_ref=name,
        name=name,
        version=package.version,
        supplier=OrganizationalEntity(name=soup.supplier(name)),
        hashes=_hashes(soup.hashes.get(name, ())),
        description=soup.purpose(name),
        scope=_scope(soup, name),
        licenses=[LicenseExpression(package.licence)],
        purl=PackageURL("pypi", name=name, version=package.version),
    )


def _native(soup: Soup, native: Native) -> Component:
    return Component(
        type=ComponentType.LIBRARY if native.inside else ComponentType.PLATFORM,
        bom_ref=f"native:{native.name}",
        name=native.name,
        version=native.version(),
        supplier=OrganizationalEntity(name=native.supplier),
        hashes=_hashes(map(sha256_of, native.paths())),
        description=native.purpose,
        scope=_scope(soup, *native.inside) if native.inside else None,
        licenses=[LicenseExpression(native.licence)],
    )


def _scope(soup: Soup, *packages: str) -> ComponentScope:
    return ComponentScope.REQUIRED if any(map(soup.is_core, packages)) else ComponentScope.OPTIONAL


def _hashes(digests: Iterable[str]) -> list[HashType]:
    return [HashType(alg=HashAlgorithm.SHA_256, content=digest) for digest in digests]


def _properties(**values: str) -> list[Property]:
    return [Property(name=f"qgate:{name}", value=value) for name, value in values.items()]

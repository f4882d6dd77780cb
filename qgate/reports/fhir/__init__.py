"""FHIR R4. A bundle is a convenience for other systems: the signed record stays the authority."""

from qgate.reports.fhir.bundle import MEDIA_TYPE, decision_bundle, fhir_bundle, outcome_bundle
from qgate.reports.fhir.elements import code_system

__all__ = ["MEDIA_TYPE", "code_system", "decision_bundle", "fhir_bundle", "outcome_bundle"]

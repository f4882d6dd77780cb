"""Needs, hazards and requirements, the gate that holds them against the tests, and the dossier."""

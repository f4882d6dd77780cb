"""Keeping the next system up to date: a `queue` in the state folder feeds a `folder` or `fhir`."""

"""Rules, with no I/O, that turn verified entries into what holds now.

Nothing in the log is ever changed, so later entries qualify earlier ones. `qgate.evidence.view`
finds the entries, and these modules say what they mean together.
"""

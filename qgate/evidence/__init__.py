"""Signed records, the log that holds them, and the means to check both.

`recorder` writes decisions, and `ledger` is the library's way to it. `formats` says what the bytes
are, `storage` keeps them, and `verification` checks them.
"""

"""Signed records, the log that holds them, and the means to check both.

`ledger` writes. `formats` says what the bytes are, `storage` keeps them, and `audit` checks them.
"""

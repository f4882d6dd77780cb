"""Worker processes, which parse and analyse with no network, no key and no store.

A worker imports this package before it confines itself, so nothing is imported here.
"""

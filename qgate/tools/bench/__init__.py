"""The sensor bench: is each of a device's sensors quiet, sensitive and like the others?"""

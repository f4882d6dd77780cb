"""The command line: one thin module per command.

A command's module imports the rest of qgate inside its function, so that `--help` stays quick.
"""

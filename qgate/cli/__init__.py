"""The command line. `main` lists the commands, and `commands` holds them.

A command's module imports the rest of qgate inside its function, so that `--help` stays quick.
"""

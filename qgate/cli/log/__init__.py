"""`qgate log`: the audit log."""

from typer import Typer

from qgate.cli.log import keeping, proving, reading

app = Typer(no_args_is_help=True, help="Read, verify, export and look after the audit log.")
app.command("list")(reading.list_entries)
app.command()(reading.show)
app.command()(proving.verify)
app.command()(proving.checkpoint)
app.command()(proving.export)
app.command()(keeping.erase)
app.command()(keeping.backup)
app.command()(keeping.restore)

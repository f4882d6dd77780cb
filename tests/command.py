"""Running `qgate` as a user does, and reading what it left behind."""

import base64
import json

from typer.testing import CliRunner

from qgate.cli.main import app


def qgate(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def signed_statement(folder, record_id):
    envelope = json.loads((folder / f"{record_id}.dsse.json").read_bytes())
    return json.loads(base64.b64decode(envelope["payload"]))


def logged(kind):
    return json_lines(qgate("log", "list", "--json", "--kind", kind))

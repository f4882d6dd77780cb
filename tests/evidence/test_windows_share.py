import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath

from qgate.evidence.storage.database import _file_uri


def test_sqlite_opens_a_path_of_the_form_of_a_windows_share(tmp_path):
    """Linux reads //a/b as /a/b, so a share can name a real file here."""
    file = tmp_path / "the log #1.sqlite"
    share = PureWindowsPath(f"/{file}")
    assert share.drive.startswith("\\\\")

    with closing(sqlite3.connect(f"{_file_uri(share)}?mode=rwc", uri=True)) as connection:
        connection.execute("CREATE TABLE entries (id)")

    assert file.exists()
    assert _file_uri(PureWindowsPath("C:/qgate/log")) == "file:///C:/qgate/log"

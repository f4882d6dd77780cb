import shutil
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

import httpx
import pytest

from device_io.errors import InputError
from qgate.service.config import Listen, Tls
from qgate.service.server.listening import bound, tls_context
from tests.service.calls import ok, refusal, upload
from validation.benchmarks.load_daemon import RunningDaemon

pytestmark = pytest.mark.requirement("SERV-012")


@pytest.fixture
def short_folder():
    """A socket's path may have about a hundred bytes."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture
def certificates(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    for name in ("server", "client", "stranger"):
        options = f"-subj /CN={name} -keyout {name}.key -out {name}.pem -days 2"
        command = f"openssl req -x509 -newkey ed25519 -nodes {options}".split()
        command += ["-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    return tmp_path


def test_a_unix_socket_is_private_and_replaces_only_a_dead_one(short_folder):
    path = short_folder / "api.sock"
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    with RunningDaemon(short_folder, '[listen]\nsocket = "api.sock"') as daemon:
        assert path.stat().st_mode & 0o777 == 0o660
        with pytest.raises(InputError, match="in use"), bound(Listen(socket=path)):
            pass
        transport = httpx.HTTPTransport(uds=str(path), verify=False)
        with daemon.client(base_url="http://localhost/v1", transport=transport) as api:
            ok(upload(api))
            assert refusal(api.get("status", headers={"Authorization": ""}))[0] == 401
    assert not path.exists()


def test_a_port_in_use_or_a_file_in_the_way_is_explained(short_folder):
    with bound(Listen(port=0)) as first:
        taken = Listen(port=first.getsockname()[1])
        with pytest.raises(InputError, match=r"in use.*--port"), bound(taken):
            pass
    (path := short_folder / "notes").write_text("kept")
    with pytest.raises(InputError, match="Cannot listen"), bound(Listen(socket=path)):
        pass
    assert path.read_text() == "kept"


def test_tls_may_ask_for_a_client_certificate_and_still_asks_for_a_token(certificates):
    config = """
        [listen]
        names = ["127.0.0.1", "clinic.invalid"]
        tls = { certificate = "server.pem", key = "server.key", client_ca = "client.pem" }
    """

    def client(name):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(certificates / "server.pem")
        if name:
            context.load_cert_chain(certificates / f"{name}.pem", certificates / f"{name}.key")
        return daemon.client(verify=context)

    with RunningDaemon(certificates, config) as daemon:
        with client("client") as api:
            ok(upload(api))
            ok(api.get("status", headers={"Host": "clinic.invalid"}))
            assert refusal(api.get("status", headers={"Authorization": ""}))[0] == 401
            with pytest.raises(httpx.TransportError):
                api.get(f"{daemon.url}/v1/health".replace("https", "http"))
        for name in (None, "stranger"):
            with client(name) as api, pytest.raises(httpx.TransportError):
                api.get("health")
    unusual = {line["event"] for line in daemon.journal() if line["level"] != "info"}
    assert unusual <= {"new_log_made", "sandbox_incomplete"}


@pytest.mark.parametrize("key", ["client.key", "absent.key"])
def test_a_key_that_cannot_be_used_is_explained(certificates, key):
    with pytest.raises(InputError, match=rf"listen\.tls: cannot use .*{key}"):
        tls_context(Tls(certificate=certificates / "server.pem", key=certificates / key))

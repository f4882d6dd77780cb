"""`qgate init`, its certificates, and the people and phones of the clinic that it sets up."""

import asyncio
import re
import shutil
import socket
import ssl
import subprocess
from datetime import UTC, datetime, timedelta
from html import unescape

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from qgate import load_model, load_policy
from qgate.evidence.ledger import Ledger
from qgate.service.auth.phones import FREE_TRIES, MOST_TRIES, Phones
from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import caller_named, create_token
from qgate.service.config import load_config
from qgate.service.http import certificates
from qgate.service.http.problems import Refusal
from qgate.service.server import listening
from tests.command import qgate
from tests.console.clinic import initialised, invitation_in, running
from tests.evidence.clinic import entries
from tests.service.calls import STREAM, ok, refusal, upload

setting_up, people = (pytest.mark.requirement(uid) for uid in ("SERV-034", "SERV-036"))
tls = pytest.mark.requirement("SERV-035")
PIN = "480216"


def init(folder, *more, host="clinic.invalid"):
    return qgate("init", folder, "--name", 'São "João"', "--host", host, *more)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


@setting_up
def test_init_pins_says_what_to_do_and_changes_nothing_the_second_time(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Australia/Sydney")
    said = init(tmp_path, "--host", "192.0.2.7", "--port", 9443).stdout
    config, policy, model = (
        load_config(tmp_path / "qgate.toml"),
        load_policy(),
        load_model().manifest,
    )
    assert (config.name, config.listen.url()) == ('São "João"', "https://clinic.invalid:9443")
    assert str(config.zone) == "Australia/Sydney"
    assert config.policy == f"{policy.name}@{policy.version}"
    assert config.model == f"{model.name}@{model.version}"
    assert all(text in said for text in (f"serve --config {tmp_path}/qgate.toml", "Android", "▀"))
    assert "\\" not in said
    assert (tmp_path / "tls/ca.key").stat().st_mode & 0o077 == 0

    kept = [tmp_path / "qgate.toml", tmp_path / "ca.pem", *tmp_path.glob("*/**/*.[pk]e[my]")]
    before = [path.read_bytes() for path in kept]
    again = init(tmp_path).stdout
    assert [path.read_bytes() for path in kept] == before
    assert len(entries(config.state_folder, kind="token_created")) == 1
    codes = [invitation_in(text).partition("=")[2] for text in (said, again)]
    assert [bool(Sessions(config.state_folder).invited(code)) for code in codes] == [False, True]


@setting_up
def test_init_moves_only_when_told_and_refuses_what_no_phone_could_use(tmp_path):
    for host in ("https://a.invalid", "a.invalid:1", "0.0.0.0", "192.0.2", "a b", ""):
        assert "not a name or an address" in init(tmp_path / "c", host=host).stderr
    assert not (tmp_path / "c").exists()
    (tmp_path / "qgate.toml").write_text("")
    assert "did not write" in init(tmp_path, "--new-authority").stderr
    assert (tmp_path / "qgate.toml").read_text() == ""

    init(folder := tmp_path / "c")
    assert "--new-authority" in init(folder, host="192.0.2.8").stderr
    moved = init(folder, "--new-authority", host="192.0.2.8").stdout
    assert invitation_in(moved).startswith("https://192.0.2.8:8470/")
    served = certificates.read_certificate(folder / "tls/server.pem")
    served.verify_directly_issued_by(certificates.read_certificate(folder / "ca.pem"))


@setting_up
@needs("systemd-analyze")
def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path):
    init(folder := tmp_path / "a clinic")
    unit = folder / "qgate.service"
    assert f'serve --config "{folder}/qgate.toml"' in unit.read_text()
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, check=True)
    assert b"qgate.service" not in checked.stderr
    scoring = ["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]
    subprocess.run(scoring, capture_output=True, check=True)


@tls
@needs("openssl")
@pytest.mark.parametrize(
    ("name", "is_trusted"),
    [
        ("DNS:clinic.invalid", True),
        ("DNS:bank.invalid", False),
        ("IP:192.0.2.9", False),
        ("IP:2001:db8::1", False),
    ],
)
def test_the_authoritys_own_key_cannot_vouch_for_another_host(tmp_path, name, is_trusted):
    init(tmp_path)
    signing = "req -x509 -key tls/server.key -CA ca.pem -CAkey tls/ca.key -subj /O=x -out made.pem"
    command = ["openssl", *signing.split(), "-addext", f"subjectAltName={name}"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    check = ["openssl", "verify", "-CAfile", "ca.pem", "made.pem"]
    said = subprocess.run(check, cwd=tmp_path, check=False, capture_output=True, text=True)
    assert ("OK" in said.stdout, "subtree violation" in said.stderr) == (is_trusted, not is_trusted)


@tls
def test_a_running_server_renews_its_certificate_before_it_expires(tmp_path, monkeypatch):
    monkeypatch.setattr(listening, "_RENEWAL_CHECK_S", 0.01)
    init(tmp_path, host="localhost")
    settings, now = load_config(tmp_path / "qgate.toml").listen.tls, datetime.now(UTC)
    first = certificates.read_certificate(settings.certificate)
    for unhurried in (now + timedelta(days=59), now - timedelta(days=9000)):
        certificates.renew(settings, unhurried)
        assert certificates.read_certificate(settings.certificate) == first

    async def scenario():
        context, later = listening.tls_context(settings), now + timedelta(days=61)
        server = await asyncio.start_server(lambda _, w: w.close(), "127.0.0.1", 0, ssl=context)
        renewing = asyncio.create_task(listening.keep_renewing(settings, context, lambda: later))
        async with server, asyncio.timeout(60):
            served, address = first, server.sockets[0].getsockname()
            while served == first:
                text = await asyncio.to_thread(ssl.get_server_certificate, address)
                served = x509.load_pem_x509_certificate(text.encode())
        renewing.cancel()
        return served

    assert asyncio.run(scenario()).not_valid_after_utc > now + timedelta(days=150)


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """A running clinic. `phone()` gives a new browser, and `admin` is one that has joined."""
    folder = tmp_path_factory.mktemp("clinic")
    invitation = initialised(folder, "[limits]\nlow_disk_mb = 1e12")
    with running("serve", "--config", folder / "qgate.toml") as daemon:
        trust = ssl.create_default_context(cafile=folder / "ca.pem")
        trust.verify_flags |= ssl.VERIFY_X509_STRICT
        options = {"verify": trust, "trust_env": False, "follow_redirects": True, "timeout": 120}
        headers = {"Origin": daemon.url, "Accept": "text/html", "User-Agent": "Linux; Android 9"}
        daemon.phone = lambda: httpx.Client(base_url=daemon.url, headers=headers, **options)
        daemon.admin, daemon.folder = joined(daemon.phone(), invitation), folder
        daemon.state = load_config(folder / "qgate.toml").state_folder
        yield daemon


def joined(phone, invitation, pin=PIN):
    phone.post(invitation, data={"pin": pin, "again": pin}).raise_for_status()
    return phone


def invite(clinic, name, **role):
    page = clinic.admin.post("/console/people/invite", data={"name": name, **role})
    return invitation_in(page.raise_for_status().text)


def who(phone):
    return phone.get("/v1/status").json().get("caller", {}).get("name")


def unlock(phone, name, pin, **more):
    return phone.post("/unlock", data={"name": name, "pin": pin, **more})


def steps(clinic, name):
    found = (e for e in entries(clinic.state) if e.predicate.get("details", {}).get("name") == name)
    return [(entry.kind, entry.actor) for entry in found]


@people
def test_an_invitation_survives_previews_and_bad_pins_and_then_works_once(clinic):
    invitation, phone = invite(clinic, "Inês", role="operator"), clinic.phone()
    for _ in range(2):
        assert "Inês" in (preview := clinic.phone()).get(invitation).text
        assert who(preview) is None
    for pin, again in [("4802", "4802"), ("123456",) * 2, ("777777",) * 2, (PIN, "480217")]:
        assert phone.post(invitation, data={"pin": pin, "again": again}).status_code == 422
    assert who(joined(phone, invitation)) == "Inês"
    late = clinic.phone()
    assert late.post(invitation, data={"pin": PIN, "again": PIN}).status_code == 401
    assert who(late) is None


@people
def test_a_pin_unlocks_only_its_own_phone_which_several_may_share(clinic):
    phone, other = joined(clinic.phone(), invite(clinic, "Ravi", role="operator")), clinic.phone()
    joined(phone, invite(clinic, "Sam", role="operator"), "975310")
    joined(other, invite(clinic, "Ravi"), "246802")
    for each in (phone, other):
        assert "Enter your PIN" in each.post("/sign-out").text
    for where, name in ((other, "Ravi"), (clinic.phone(), "Ravi"), (phone, "Sam")):
        assert (unlock(where, name, PIN).status_code, who(where)) == (401, None)
    unlocked = unlock(phone, "Ravi", "४८०२१६", back="//elsewhere.invalid")
    assert (unlocked.history[0].headers["location"], who(phone)) == ("/", "Ravi")
    for _ in range(FREE_TRIES):
        unlock(other, "Ravi", PIN)
    assert unlock(other, "Ravi", "246802").status_code == 429
    assert not [
        p for p in (clinic.state.folder / "phones").iterdir() if f'"{PIN}"' in p.read_text()
    ]


@people
def test_removing_a_phone_or_a_person_holds_at_once_and_each_step_is_logged(clinic):
    lost = joined(clinic.phone(), invite(clinic, "Lia", role="operator"))
    kept, unused = joined(clinic.phone(), invite(clinic, "Lia")), invite(clinic, "Lia")
    assert kept.post("/console/people/remove", data={"name": "admin"}).status_code == 403
    page = clinic.admin.get("/console/people").text
    first, _ = re.findall(r'value="Lia">\s*<input type="hidden" name="phone" value="(\w+)"', page)
    clinic.admin.post("/console/people/remove", data={"name": "Lia", "phone": first})
    assert (who(lost), unlock(lost, "Lia", PIN).status_code, who(kept)) == (None, 401, "Lia")
    clinic.admin.post("/console/people/remove", data={"name": "Lia"})
    assert (who(kept), clinic.phone().get(unused).status_code) == (None, 401)

    joining = [("invitation_made", "admin"), ("phone_enrolled", "Lia")]
    removals = [(kind, "admin") for kind in ("phone_removed", "token_revoked", "phone_removed")]
    assert steps(clinic, "Lia") == [("token_created", "admin"), *joining * 2, joining[0], *removals]
    assert clinic.admin.post("/console/people/remove", data={"name": "admin"}).status_code == 403


@people
def test_the_waits_double_and_ten_wrong_pins_remove_the_phone():
    now = [datetime(2027, 1, 1, tzinfo=UTC)]
    state, waits_s = Ledger(clock=lambda: now[0]).state, []
    create_token(state, "nurse", "operator", "test")
    caller = caller_named(state, "nurse")
    Phones(state).enrol(caller, "secret", PIN, "Android")

    def refused(pin):
        with pytest.raises(Refusal) as raised:
            Phones(state).unlock(caller, "secret", pin)  # A new one each time, as after a restart.
        return raised.value

    for number in range(1, MOST_TRIES):
        assert refused("000000").code == "wrong_pin"
        if number >= FREE_TRIES:
            waits_s.append(refused(PIN).retry_after_s)
            now[0] += timedelta(seconds=waits_s[-1])
    assert waits_s == [30, 60, 120, 240, 480, 960, 1920]
    assert [refused(pin).code for pin in ("000000", PIN)] == ["not_enrolled"] * 2
    assert entries(state)[-1].predicate["details"]["cause"] == "wrong_pins"


@setting_up
def test_the_commands_know_the_tls_address_from_the_state_folder_alone(clinic):
    for command in ("link", "invite"):
        said = qgate("tokens", command, "admin", "--state", clinic.state.folder).stdout
        assert f"{clinic.url}/" in said
    again = qgate("init", clinic.folder, "--name", "Clinic").stdout
    assert ("/join" in again, "tokens invite admin" in again) == (False, True)
    offered = x509.load_pem_x509_certificate(clinic.phone().get("/ca.crt").content)
    assert (
        offered.public_bytes(serialization.Encoding.PEM) == (clinic.folder / "ca.pem").read_bytes()
    )
    assert offered.fingerprint(hashes.SHA256())[:16].hex(" ").upper() in again


@pytest.mark.requirement("SERV-037")
def test_a_name_is_refused_wherever_a_subject_is_given_and_is_never_logged(clinic):
    api, name = clinic.phone(), {"subject": "Maria Silva"}
    api.cookies, api.base_url = clinic.admin.cookies, f"{clinic.url}/v1"
    opened = ok(api.post("examinations", json={"subject": "p-0042"}))["id"]
    for response in (
        api.post("examinations", json=name),
        api.post("streams", json=STREAM | name),
        api.post(f"records/{opened}/correct", json=name | {"reason": "a slip"}),
        upload(api, **name),
    ):
        assert (refusal(response), "P-0042" in response.text) == ((422, "bad_subject"), True)
    for command in (
        ["check", "take.wav"],
        ["record", "--device", "ring", "--simulate"],
        ["log", "correct", opened, "--reason", "a slip"],
    ):
        done = qgate(*command, "--subject", "Maria", "--config", clinic.folder / "qgate.toml")
        assert (done.exit_code, "P-0042" in done.stderr) == (2, True)
    assert "Maria" not in str([entry.predicate for entry in entries(clinic.state)])


@pytest.mark.requirement("SERV-038")
def test_a_low_disk_is_announced_while_there_is_still_room(clinic):
    assert ok(clinic.admin.get("/v1/ready"))["disk_low"]
    assert "disk is nearly full" in unescape(clinic.admin.get("/console/record").text)


@tls
def test_unfinished_handshakes_make_way_for_new_ones(clinic):
    address = ("127.0.0.1", httpx.URL(clinic.url).port)
    silent = [socket.create_connection(address, 60) for _ in range(listening._MAX_HANDSHAKES + 1)]
    try:
        assert clinic.phone().get("/v1/health").is_success
        silent[0].settimeout(1)  # It was closed for the count, not for the time.
        assert silent[0].recv(1) == b""
    finally:
        for each in silent:
            each.close()


@tls
def test_a_stop_does_not_wait_for_a_sleeping_phone(tmp_path, capfd):
    initialised(tmp_path)
    trust = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    with (
        httpx.Client(verify=trust, trust_env=False, timeout=120) as phone,
        running("serve", "--config", tmp_path / "qgate.toml") as daemon,
    ):
        assert phone.get(f"{daemon.url}/v1/health").is_success  # It then reads nothing more.
    journal = capfd.readouterr().err
    assert ('"event": "stopped"' in journal, '"level": "error"' in journal) == (True, False)

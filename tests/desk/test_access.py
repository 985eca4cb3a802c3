import datetime as dt
import io
import logging
import ssl
import time
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from rotorwatch.alerts.audit import audit_trail
from rotorwatch.cli import main
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk import accounts
from rotorwatch.desk.accounts import Accounts
from rotorwatch.settings.addresses import LOOPBACK
from tests.desk.conftest import PASSWORD, desk_of


@pytest.fixture
def users(tmp_path, monkeypatch):
    def command(*words, password=PASSWORD):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{password}\n"))
        return main(["users", *words, "--workspace", str(tmp_path)])

    yield command
    logging.getLogger("rotorwatch").handlers.clear()
    logging.getLogger("rotorwatch").propagate = True


@pytest.mark.parametrize("host", ["other.example", "127.0.0.1.other.example", "x@localhost", "["])
def test_a_foreign_host_is_refused(empty, host):
    for page in ("/", "/report.html", "/static/desk.js"):
        assert empty.get(page, headers={"Host": host}).status_code == 403
    assert empty.get("/", headers={"Host": "localhost:1"}).status_code == 200


def test_a_forged_request_changes_nothing(empty):
    form = empty.hidden("/files")
    forgeries = [
        ({}, {}),
        ({"form_token": "é"}, {"Origin": empty.url}),
        (form, {"Origin": "https://other.example"}),
        (form, {"Origin": "null"}),
        (form, {"Origin": "http://127.0.0.1:1"}),
        (form, {"Sec-Fetch-Site": "same-site"}),
    ]
    for data, headers in forgeries:
        assert empty.post("/files/run", data=data, headers=headers).status_code == 403
    assert empty.put("/files/upload?kind=labels&name=a.csv", content="a").status_code == 403
    assert empty.post("/files/run", data=form | {"pad": "x" * 300_000}).status_code == 413
    assert not empty.site.runs
    assert empty.post("/files/run", data=form, headers={"Origin": empty.url}).status_code == 303
    assert empty.site.runs
    assert "frame-ancestors 'none'" in empty.get("/").headers["content-security-policy"]


def test_another_address_needs_accounts(tmp_path, users, capsys):
    assert main(["serve", "--desk-only", "--host", "0.0.0.0", "--workspace", str(tmp_path)]) == 2
    assert "only with accounts" in capsys.readouterr().err


def test_the_users_command(tmp_path, users, capsys):
    assert users("add", "analyst", "--role", "decide") == 0
    assert users("add", "ANALYST") == users("add", "b", password="short") == 2
    assert users("add", "line\nbreak") == users("remove", "nobody") == users("add") == 2
    assert users("role", "analyst", "--role", "read") == 0
    capsys.readouterr()
    users("--format", "csv")
    assert capsys.readouterr().out == "name,role\nanalyst,read\n"
    stored = tmp_path / "accounts" / "users.json"
    assert "$argon2id$" in stored.read_text()
    assert PASSWORD not in stored.read_text()
    assert not stored.stat().st_mode & 0o077


def test_accounts_guard_everything_at_once(empty, users):
    users("add", "reader")
    for page in ("/", "/report.html", "/alerts.csv", "/audit.csv", "/series?aircraft=A"):
        assert empty.get(page).headers["location"].startswith("/sign-in?next=")
    assert empty.submit("/sign-in", "/files/run").status_code == 401
    assert empty.sign_in("reader", "wrong").status_code == empty.sign_in("who").status_code == 401
    answer = empty.sign_in("Reader", next="//other.example")
    assert answer.headers["location"] == "/"
    assert "httponly" in answer.headers["set-cookie"].lower()
    assert empty.get("/files").status_code == 200
    assert empty.submit("/files", "/files/run").status_code == 403
    assert empty.upload("a.csv", "a").status_code == 403

    users("role", "reader", "--role", "decide")
    assert empty.submit("/files", "/files/run", by="somebody else").status_code == 303
    assert [row["action"] for row in audit_trail(empty.site.workspace)][:2] == [
        "user added",
        "role changed",
    ]
    assert audit_trail(empty.site.workspace)[-1]["by"] == "reader"
    users("password", "reader", password="another password")
    assert empty.get("/").status_code == 303


def test_a_session_ends_on_signing_out_and_with_time(empty, users):
    users("add", "reader")
    empty.sign_in("reader")
    cookies = dict(empty.cookies)
    empty.submit("/", "/sign-out")
    empty.cookies.update(cookies)
    assert empty.get("/").status_code == 303
    held = empty.site.sessions
    key = held.sign_in("reader", PASSWORD, client="", hours=1e-9)
    time.sleep(0.01)
    assert held.account_of(key) is None


def test_guessing_is_slowed(empty, users, monkeypatch):
    monkeypatch.setattr(accounts, "MAX_FAILURES", 2)
    users("add", "reader")
    assert [empty.sign_in("reader", "guess").status_code for _ in range(3)] == [401, 401, 429]
    assert empty.sign_in("reader").status_code == 429


def test_an_exposed_desk_stays_shut_when_its_accounts_go_or_break(empty, users, tmp_path):
    users("add", "reader")
    (tmp_path / "rotorwatch.toml").write_text('[desk]\nhost_names = ["hums.example"]')
    empty.site.is_exposed = True
    assert empty.get("/sign-in", headers={"Host": "HUMS.example"}).status_code == 200
    assert empty.get("/sign-in", headers={"Host": "other.example"}).status_code == 403
    Accounts(empty.site.workspace).remove("reader")
    assert empty.get("/").status_code == 303
    empty.site.is_exposed = False
    (tmp_path / "accounts" / "users.json").write_text("[{")
    assert empty.get("/").status_code == 503


def test_with_a_certificate_the_desk_speaks_https_and_its_cookie_is_secure(tmp_path, users):
    users("add", "reader")
    (tmp_path / "rotorwatch.toml").write_text('[desk]\ncertificate = "desk.pem"')
    workspace = Workspace.at(tmp_path)
    with pytest.raises(ConfigurationError, match=r"desk\.certificate"), desk_of(workspace):
        pass
    key, name = Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=desk")
    now, day = dt.datetime.now(dt.UTC), dt.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(LOOPBACK))]), False)
        .sign(key, None)
        .public_bytes(Encoding.PEM)
    )
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (tmp_path / "desk.pem").write_bytes(certificate + secret)
    with desk_of(workspace, verify=ssl.create_default_context(cadata=certificate.decode())) as desk:
        assert desk.url.startswith("https://")
        assert "secure" in desk.sign_in("reader").headers["set-cookie"].lower()

import csv
import os
import re

import httpx
import pytest
from markdown_it import MarkdownIt

from rotorwatch.alerts.notifications import Message, Service
from rotorwatch.cli import main
from rotorwatch.cli.output import print_rows
from rotorwatch.core.files import write_atomically
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings import addresses
from tests.operations.receivers import chat_server

NAME = "[sign in](http://x.test) *tail* _a_ `b` ~~c~~ \\*d\\* cht_1\n# e"


def mode_of(path):
    return path.stat().st_mode & 0o777


def test_the_temporary_server_asks_for_its_password(prefect_api):
    address, login = f"{prefect_api}/flows/filter", os.environ["PREFECT_API_AUTH_STRING"]
    assert httpx.post(address).status_code == 401
    assert httpx.post(address, auth=tuple(login.split(":"))).status_code == 200


def test_init_writes_settings_for_their_owner_and_a_rewrite_keeps_them_so(tmp_path):
    assert main(["init", "--workspace", str(tmp_path)]) == 0
    path = Workspace.at(tmp_path).settings_file
    assert mode_of(path) == 0o600
    path.chmod(0o640)
    write_atomically(path, "")
    assert mode_of(path) == 0o640


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    for name in ("PREFECT_API_URL", "PREFECT_API_AUTH_STRING", addresses.LOGIN_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    return Workspace.at(tmp_path)


def test_the_password_lasts_unless_others_could_read_it(workspace, monkeypatch):
    first, path = addresses.keep_login(workspace), addresses.login_file(workspace)
    assert addresses.keep_login(workspace) == first
    path.chmod(0o644)
    assert addresses.keep_login(workspace) != first
    assert mode_of(path) == 0o600
    monkeypatch.setenv(addresses.LOGIN_VARIABLE, "me:mine")
    assert addresses.keep_login(workspace) == "me:mine"


def test_the_password_is_given_only_to_the_server_that_it_is_for(workspace, monkeypatch):
    def given(*, is_own):
        addresses.announce(workspace, {"PREFECT_API_URL": "ours"}, has_own_prefect=is_own)
        return addresses.served_addresses(workspace).get("PREFECT_API_AUTH_STRING")

    with addresses.sole_server(workspace):
        login = addresses.keep_login(workspace)
        assert (given(is_own=True), given(is_own=False)) == (login, None)
        monkeypatch.setenv("PREFECT_API_URL", "theirs")
        assert given(is_own=True) is None


def alert_message():
    alert = {"id": 1, "aircraft": NAME, "subject": "gear"}
    return Message("k", f"Rotorwatch: on {NAME}.", {"event": "red_alert", "alert": alert}).to_json()


def markup_in(text):
    """What an independent Markdown parser finds, other than paragraphs of text."""
    html = MarkdownIt("commonmark").enable("strikethrough").render(text)
    return set(re.findall(r"<(\w+)", html)) - {"p"}


def test_a_name_reaches_mattermost_as_the_text_that_it_is():
    assert markup_in(NAME) == {"a", "em", "code", "s", "h1"}
    with chat_server() as server:
        assert Service(f"mmost://{server.address}/x", 1).send(alert_message()) is None
    text = server.messages[0]["text"]
    assert markup_in(text) == set()
    assert "://" not in text
    seen = MarkdownIt().render(text).replace("\N{ZERO WIDTH SPACE}", "")
    assert seen.count(NAME.replace("\n", "\\n")) == 2


@pytest.mark.filterwarnings("ignore:Unverified HTTPS request")
def test_a_name_is_no_markup_in_the_title_or_the_body_of_a_teams_card(tmp_path):
    with chat_server(tmp_path) as server:
        Service(f"workflows://{server.address}/flow/signature?verify=no", 1).send(alert_message())
    blocks = server.messages[0]["attachments"][0]["content"]["body"]
    assert [markup_in(block["text"]) for block in blocks] == [set(), set()]
    assert "cht_1" in blocks[0]["text"]


def test_a_list_as_csv_holds_no_formula_whatever_the_spreadsheets_separator(capsys):
    print_rows(["name", "n"], [["=1+2", -1], ["a;=b", 2], ["G-ABCD", 3]], "csv")
    lines = capsys.readouterr().out.splitlines()
    assert lines == ["name,n", "'=1+2,-1", '"a;=b",2', "G-ABCD,3"]
    cells = [cell for row in csv.reader(lines, delimiter=";") for cell in row]
    assert not any(cell.startswith("=") for cell in cells)

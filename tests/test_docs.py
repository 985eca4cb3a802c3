"""The manual agrees with the code, and with itself."""

import pkgutil
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

from rotorwatch.cli.parser import build_parser
from rotorwatch.settings.file import WorkspaceSettings, section_models

CHECKOUT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text("utf-8")
    for page in (*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/**/*.md"))
}
MANUAL = {page: text for page, text in PAGES.items() if page.name != "CHANGELOG.md"}


def code_blocks(language):
    found = [
        pytest.param(block, id=f"{page.relative_to(CHECKOUT)}-{number}")
        for page, text in sorted(MANUAL.items())
        for number, block in enumerate(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
    ]
    assert found
    return found


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def links(page):
    """Each link within the checkout, as a path and an anchor."""
    for target in re.findall(r"\]\((?!https?:)([^) ]+)\)", prose(PAGES[page])):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(PAGES[page]), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_reference_is_what_the_code_gives():
    folder = CHECKOUT / "docs" / "reference"
    pages = runpy.run_path(str(folder / "generate.py"))["pages"]()
    assert len(pages) == 3
    for name, text in pages.items():
        assert PAGES[folder / name] == text, f"{name} is stale: run make docs"


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.relative_to(CHECKOUT)}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken, "\n".join(broken)


def test_the_readme_leads_to_every_page():
    linked = {path for path, _ in links(CHECKOUT / "README.md")}
    assert set(PAGES) - linked == {CHECKOUT / "README.md"}


def test_every_page_that_the_code_names_exists():
    named = {
        name
        for folder in ("rotorwatch", "flows", "tasks", "benchmarks")
        for source in (CHECKOUT / folder).rglob("*.py")
        for name in re.findall(r"docs/[\w/-]+\.md", source.read_text("utf-8"))
    }
    assert named
    assert [name for name in named if CHECKOUT / name not in PAGES] == []


def test_every_command_shown_is_accepted():
    text = "\n".join(MANUAL.values()).replace('"$ID"', "1")
    lines = re.findall(r"^rotorwatch ([a-z].*)", text, re.MULTILINE)
    assert len(lines) > 50
    for line in lines:
        build_parser().parse_args(shlex.split(line, comments=True))


@pytest.mark.parametrize("block", code_blocks("toml"))
def test_every_toml_example_is_valid(block, tmp_path):
    if tomllib.loads(block).keys() & section_models().keys():
        (tmp_path / "rotorwatch.toml").write_text(block, "utf-8")
        WorkspaceSettings.load(tmp_path / "rotorwatch.toml")


def test_every_name_in_the_python_reference_imports():
    text = PAGES[CHECKOUT / "docs" / "reference" / "python.md"]
    names = re.findall(r"`(rotorwatch\.[\w.]+)`", text)
    for module, members in re.findall(r"^\| `(rotorwatch\.[\w.]+)` \|(.*)", text, re.MULTILINE):
        names += [f"{module}.{member}" for member in re.findall(r"`(\w+)`", members)]
    assert len(names) > 30
    assert all(map(pkgutil.resolve_name, names))

"""The manual's references are whole, and what it says of imports holds."""

import re
from importlib.metadata import entry_points

import pytest

from flawscout.instruments.table import Table
from flawscout.protocol.messages import REQUESTS
from flawscout.settings.recipe import Recipe

from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
LINK = re.compile(r'(?:\]\(|src=")([^)"#:]*)#?([^)":]*)[)"]')
# A released manual among the samples names the pages where they were then.
NOT_OURS = {"build", "samples", "__pycache__"}
TEXT = {".py", ".md", ".toml", ".j2", ".html", ".js", ".css", ".service", ""}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    """Each link and image that stays in the repository, as its file and its anchor."""
    return [
        ((page.parent / target if target else page).resolve(), anchor)
        for target, anchor in LINK.findall(prose(page))
    ]


def text_files(folder):
    for path in folder.iterdir():
        if path.name.startswith(".") or path.name in NOT_OURS:
            continue
        if path.is_dir():
            yield from text_files(path)
        elif path.suffix in TEXT:
            yield path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists()
        if anchor:
            assert anchor in anchors(path)


def test_the_index_lists_every_page():
    listed = {path for path, _ in links(DOCS / "index.md")}
    assert {page.resolve() for page in DOCS.rglob("*.md") if page.name != "index.md"} <= listed


def test_pages_named_in_code_and_messages_exist():
    named = {
        (str(path.relative_to(ROOT)), page)
        for path in text_files(ROOT)
        for page in re.findall(r"\bdocs/[\w/-]+\.md", path.read_text(errors="replace"))
    }
    assert any(path.startswith("systemd") for path, _ in named)
    assert [(path, page) for path, page in named if not (ROOT / page).exists()] == []


def test_every_setting_and_operation_is_described():
    for group in ("bridges", "digitizers", "pulsers", "vibrometers"):
        for entry in entry_points(group=f"flawscout.{group}"):
            entry.load()
    tables, keys = [Table], set(Recipe.model_fields)
    while tables:
        table = tables.pop()
        tables += table.__subclasses__()
        keys |= set(table.model_fields)
    for name, wanted in (("settings.md", keys), ("protocol.md", set(REQUESTS))):
        text = (DOCS / "reference" / name).read_text()
        assert wanted <= set(re.findall(r"`\[?(\w+)\]?`", text))

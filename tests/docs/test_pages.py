import re
from urllib.parse import unquote, urlsplit

import click
import pytest

from gateway.cli.main import main
from tests.docs import event_reference
from tests.docs.pages import PAGES, anchors, links
from tests.support.gateway import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    broken = []
    for link in links(page):
        parts = urlsplit(link)
        if parts.scheme or parts.netloc:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        has_anchor = parts.fragment and target.suffix == ".md"
        if not target.exists() or (has_anchor and unquote(parts.fragment) not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert {str(page.relative_to(ROOT)) for page in others} - set(links(readme)) == set()


def test_every_source_path_in_the_docs_exists():
    source_path = re.compile(r"`((?:gateway|dashboard|workers|tests)/[\w./-]*)`")
    paths = {path for page in PAGES for path in source_path.findall(page.read_text())}
    assert len(paths) > 20
    assert sorted(path for path in paths if not (ROOT / path).exists()) == []


def test_the_event_reference_is_the_catalogues():
    advice = "Run `python -m tests.docs.event_reference`."
    assert event_reference.PAGE.read_text() == event_reference.render(), advice


def test_the_cli_page_names_each_client_command_and_only_real_options():
    page, context = (ROOT / "docs/cli.md").read_text(), click.Context(main)
    commands = {}
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        below = getattr(command, "commands", {"": command})
        commands |= {f"{name} {word}".strip(): each for word, each in below.items()}
    options = {
        name: {flag for each in command.params for flag in each.opts + each.secondary_opts}
        for name, command in commands.items()
        if hasattr(command.callback, "__wrapped__") or name == "serve"
    }
    assert "listen" in options
    assert [name for name in options if name not in page] == []
    assert set(re.findall(r"--[a-z][a-z-]+", page)) <= {"--help"}.union(*options.values())

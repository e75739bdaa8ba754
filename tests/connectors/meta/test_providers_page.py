import re

from gateway.connectors.providers import PROVIDERS
from tests.support.gateway import ROOT


def test_the_docs_table_of_types_matches_the_providers():
    section = (ROOT / "docs/providers.md").read_text().split("## Sending")[1].split("##")[0]
    head, _, *rows = [line.split("|")[1:-1] for line in section.splitlines() if line[:1] == "|"]
    documented = {
        name.strip(" `"): {
            kind for row in rows if "yes" in row[column] for kind in re.findall(r"\w+", row[0])
        }
        for column, name in enumerate(head[1:], 1)
    }
    assert documented == {name: provider.sends for name, provider in PROVIDERS.items()}

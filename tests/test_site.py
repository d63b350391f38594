"""Zensical checks the manual's links and anchors, but not its menu."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_menu_names_each_page_once_and_nothing_else():
    menu = (ROOT / "mkdocs.yml").read_text("utf-8").partition("\nnav:\n")[2]
    pages = [page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md")]
    assert sorted(re.findall(r"\S+\.md", menu)) == sorted([*pages, "README.md", "CONTRIBUTING.md"])

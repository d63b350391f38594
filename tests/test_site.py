"""Zensical checks the manual's links to pages, anchors and images. These check the rest."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")]


def test_the_menu_names_each_page_once_and_nothing_else():
    menu = (ROOT / "mkdocs.yml").read_text("utf-8").partition("\nnav:\n")[2]
    assert sorted(ROOT / name for name in re.findall(r"\S+\.md", menu)) == sorted(PAGES)


def test_no_link_leads_to_a_file_that_the_site_lacks():
    linked = {
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"(?<!\\)\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    }
    assert linked and not linked - {*PAGES, *ROOT.glob("docs/**/*.*")}

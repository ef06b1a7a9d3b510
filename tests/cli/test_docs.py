"""The docs' examples run as they stand, and their links lead somewhere.

The examples that need Docker are in tests/deploy/test_containers.py.
"""

import re

import pytest

from tests.support.pages import PAGES, follow, other_blocks


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("page", [*filter(other_blocks, PAGES)], ids=lambda page: page.stem)
def test_a_reader_can_follow_the_page(page, in_a_scratch_folder, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # as for a script that is saved there
    follow(other_blocks(page))


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []

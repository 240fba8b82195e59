"""Every relative link in the README and the manual leads to a file, and to a heading in it."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    spans = [span for block in parse(page) for span in block.children or ()]
    return [url for span in spans if (url := span.attrGet("href") or span.attrGet("src"))]


def anchors(page):
    """As GitHub makes them. A heading that comes again gets -1, -2 and so on."""
    seen = Counter()
    for block, inline in pairwise(parse(page)):
        if block.type == "heading_open":
            title = "".join(span.content for span in inline.children)
            slug = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def is_broken(page, link):
    url = urlsplit(link)
    if url.scheme:
        return False
    target = page.parent / unquote(url.path) if url.path else page
    if not target.exists():
        return True
    return bool(url.fragment) and unquote(url.fragment) not in anchors(target)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_resolves(page):
    assert [link for link in links(page) if is_broken(page, link)] == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    (page := tmp_path / "page.md").write_text("# Top\n[a](#top) [b](page.md#end) ![c](none.png)")
    assert [link for link in links(page) if is_broken(page, link)] == ["page.md#end", "none.png"]

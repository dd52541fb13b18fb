"""The links in the README and the manual lead somewhere."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from markdown_it.token import Token

ROOT = Path(__file__).parent.parent


@cache
def parsed(page: Path) -> list[Token]:
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def anchors(page: Path) -> Iterator[str]:
    """As GitHub makes them: lower case, no punctuation, hyphens for spaces, and a number on a repeat."""
    tokens, seen = parsed(page), Counter()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(part.content for part in heading.children if part.type in ("text", "code_inline"))
            anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


def broken_links(page: Path) -> Iterator[str]:
    for part in (part for token in parsed(page) for part in token.children or ()):
        link = part.attrGet("href") or part.attrGet("src")
        if not link or (url := urlsplit(link)).scheme:
            continue
        target = page.parent / unquote(url.path) if url.path else page
        if not target.exists() or (url.fragment and unquote(url.fragment) not in anchors(target)):
            yield link


def test_every_relative_link_and_anchor_resolves():
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    assert len(pages) > 1
    broken = [f"{page.relative_to(ROOT)}: {link}" for page in pages for link in broken_links(page)]
    assert not broken, "\n".join(broken)


def test_a_missing_file_picture_or_anchor_is_found(tmp_path):
    (tmp_path / "b.md").write_text("# `run`, and more\n# Twice\n# Twice\n```sh\n# comment\n```\n")
    (tmp_path / "a.md").write_text(
        "# Top\n[a](#top) [b](b.md#run-and-more) [c](b.md#twice-1) [d](https://example.org) `[e](code.md)`\n"
        "[f](#end) [g](b.md#comment) ![h](h.png)\n\n| x |\n|---|\n| [i](c.md) |\n"
    )
    assert list(broken_links(tmp_path / "a.md")) == ["#end", "b.md#comment", "h.png", "c.md"]

"""The parts of a self-contained HTML page. Each takes plain text, and escapes it."""

from collections.abc import Iterable
from html import escape
from typing import Any

from cranestack.text_table import cell

_STYLE = """
body { font: 15px system-ui, sans-serif; max-width: 980px; margin: 1.5em auto; padding: 0 1em; color: #1c1c1c }
h1, p, li { overflow-wrap: anywhere }
img { max-width: 60% }
figure { margin: .8em 0 }
div { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; margin: .8em 0 }
td, th { padding: 2px 8px; text-align: right; border-bottom: 1px solid #ddd }
td:first-child, th:first-child { text-align: left }
.verdict { padding: .6em 1em; border-radius: 4px; color: #fff; font-size: 17px }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""Has the browser run no script and fetch nothing, whatever text a recording holds."""


def document(title: str, body: list[str]) -> str:
    """The whole page, with `title` as its first heading. The parts of `body` are HTML."""
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title>",
        f"<style>{_STYLE}</style>",
    ]
    body = [f"<h1>{escape(title)}</h1>", *body]
    return "\n".join(["<!doctype html>", '<html lang="en"><head>', *head, "</head><body>", *body, "</body></html>\n"])


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def banner(text: str, colour: str) -> str:
    return f'<p class="verdict" style="background:{colour}">{escape(text)}</p>'


def bullets(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>"


def table(title: str, rows: dict[str, dict[str, Any]]) -> str:
    """`rows` are keyed by their names, which fill the first column under `title`."""
    if not rows:
        return ""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    lines = [_table_row("th", [heading.replace("_", " ") for heading in (title, *columns)])]
    for name, row in rows.items():
        lines.append(_table_row("td", [name, *(cell(row.get(column)) for column in columns)]))
    return f"<div><table>{''.join(lines)}</table></div>"


def _table_row(tag: str, texts: list[str]) -> str:
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"

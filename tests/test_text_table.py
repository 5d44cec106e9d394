"""Tables keep their text whole and literal, and are styled only on a terminal."""

import io
import re

import pytest

from cranestack.text_table import table

ROWS = {"mpc": {"rate_hz": 33.33333, "missed": 0}, "planner": {"rate_hz": None, "note": "idle"}}
PLAIN = [
    "node     rate_hz  missed  note",
    "mpc      33.33    0       -",
    "planner  -        -       idle",
]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def narrow_colour_terminal_settings(monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")


def test_a_piped_table_is_plain_and_aligned(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.StringIO())
    assert table("node", ROWS) == PLAIN


def test_a_terminal_gets_the_same_text_with_a_styled_header(monkeypatch):
    monkeypatch.setattr("sys.stdout", Terminal())
    header, *rows = table("node", ROWS)
    assert "\x1b[" in header
    assert [re.sub(r"\x1b\[[\d;]*m", "", header).rstrip(), *rows] == PLAIN


@pytest.mark.parametrize("text", ["[bold]a[/bold]", "[/]", ":smile:", "word " * 100 + "end"], ids=lambda text: text[:9])
def test_a_users_text_is_neither_interpreted_nor_cut(monkeypatch, text):
    monkeypatch.setattr("sys.stdout", io.StringIO())
    assert table(text, {text: {text: text}}) == [f"{text}  {text}"] * 2

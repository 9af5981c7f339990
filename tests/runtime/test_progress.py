"""A long wait is shown on a terminal, and compiling is announced in a log too."""

import io

import pytest

from creditbayes.runtime.progress import busy, compiling


@pytest.fixture
def shown(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")

    def shown(context, *, terminal):
        stream = io.StringIO()
        stream.isatty = lambda: terminal
        monkeypatch.setattr("sys.stderr", stream)
        with context:
            pass
        return stream.getvalue()

    return shown


def test_a_wait_shows_its_name_and_time_only_on_a_terminal(shown):
    text = shown(busy("Waiting [b]", None), terminal=True)
    assert "Waiting [b]" in text
    assert "0:00:0" in text
    assert shown(busy("Waiting", None), terminal=False) == ""
    assert shown(busy("Waiting", False), terminal=True) == ""


def test_compiling_is_announced_unless_progress_is_off(shown):
    announcement = "Compiling x. This is done once, and kept.\n"
    assert shown(compiling("x", None), terminal=False) == announcement
    assert "0:00:0" in shown(compiling("x", None), terminal=True)
    assert shown(compiling("x", False), terminal=True) == ""

import io
import sys

from hydrouc.cli import terminal


class Screen(io.StringIO):
    def isatty(self):
        return True


def test_a_log_gets_one_line_for_each_step(capsys):
    with terminal.progress() as say:
        for step in ("tables", "tables", "loading", "tables"):
            say(step)
    assert tuple(capsys.readouterr()) == ("", "tables\nloading\n")


def test_the_spinner_shows_markup_as_text(monkeypatch):
    screen = Screen()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.progress() as say:
        say("plant [/bold] :smile:")
    assert "plant [/bold] :smile:" in screen.getvalue()

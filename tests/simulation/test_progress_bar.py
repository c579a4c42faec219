"""The progress bar, on a terminal and in a log."""

import sys
from types import SimpleNamespace

from fem_tumour.parallel import world


def shown_for_a_resumed_run(monkeypatch, capsys, is_terminal):
    """The run goes from t = 10 to 20, at one unit a second."""
    world()
    from fem_tumour.simulation.observers import progress_bar

    clock = SimpleNamespace(monotonic=lambda: t)
    monkeypatch.setattr(progress_bar, "time", clock)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)

    t = 10
    bar = progress_bar.ProgressBar(end=20, is_shown=True)
    bar.start(t)
    for t in (11, 15, 16):
        bar.update(t)
    t = 20
    bar.close(t)
    return capsys.readouterr().err


def test_a_log_gets_a_whole_line_now_and_then(monkeypatch, capsys):
    assert shown_for_a_resumed_run(monkeypatch, capsys, is_terminal=False) == (
        "[##################------]  75%  t = 15 of 20  5.0 s left\n"
        "[########################] 100%  t = 20 of 20  in 10.0 s\n"
    )


def test_a_terminal_gets_one_line_that_is_redrawn(monkeypatch, capsys):
    text = shown_for_a_resumed_run(monkeypatch, capsys, is_terminal=True)
    assert text.count("\r") == 4
    assert text.count("\n") == 1
    assert text.endswith("100%  t = 20 of 20  in 10.0 s\n")

from emu.progress import progress_shown_by, report_progress
from emu.report.terminal import console


def test_progress_reaches_the_innermost_display_while_that_lasts():
    outer, inner = [], []
    with progress_shown_by(outer.append):
        with progress_shown_by(inner.append):
            report_progress("first")
        report_progress("second")
    report_progress("third")
    assert (inner, outer) == (["first"], ["second"])


def test_a_solve_and_the_rounds_share_one_display(monkeypatch, capsys):
    monkeypatch.setattr(console, "LOG_INTERVAL_S", 0)
    with console.run_progress() as progress:
        report_progress("Solving")
        progress(3, 2000)
    assert capsys.readouterr().err.split("\n")[:2] == ["Solving", "Round 3, 2 us simulated"]

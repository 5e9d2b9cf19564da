import io

from sepfeti.launch.run import progress
from sepfeti.launch.run.progress import Progress

SWEEP = {"rank": 4, "energy": -1.5, "seconds": 0.2}
RANK = {**SWEEP, "degree": 3, "basis_size": 20, "error_estimate": 0.01}


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(stream):
    report = Progress(stream)
    for event, data in (("sweep", SWEEP), ("sweep", SWEEP), ("rank", RANK), ("sweep", SWEEP)):
        report(event, data)
    report.close()
    return stream.getvalue()


def test_a_terminal_shows_sweeps_in_place_and_ends_up_like_a_batch_log(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    terminal, log = shown(Terminal()), shown(io.StringIO())
    assert (terminal.count("sweeping"), log.count("sweeping")) == (3, 0)
    assert [line.rpartition("\r\x1b[K")[2] for line in terminal.split("\n")] == log.split("\n")


def test_a_batch_log_shows_sweeps_after_a_long_silence(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SPELL", -1)
    assert shown(io.StringIO()).count("sweeping at rank 4: energy -1.5, 0.2 s\n") == 3

import signal

import pytest

from sepfeti.launch.run.control import Control


def answers(folder, times, interval=1e9, time_limit=None):
    control = Control(folder / "stop", interval, time_limit, clock=iter([0, *times]).__next__)
    return [control() for _ in times]


def test_the_interval_counts_from_the_end_of_the_last_write(tmp_path):
    assert answers(tmp_path, [5, 11, 30, 35, 41], interval=10) == ["go", "save", "go", "go", "save"]


def test_a_run_stops_while_there_is_time_for_the_next_step_and_the_write(tmp_path):
    assert answers(tmp_path, [10, 20, 50], time_limit=100) == ["go", "go", "stop"]
    assert answers(tmp_path, range(1, 100), time_limit=100).index("stop") > 90


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_a_worker_reaches_the_coordinator(tmp_path, number):
    coordinator, worker = (Control(tmp_path / "stop", 1e9, None) for _ in range(2))
    worker.relays = True
    before = signal.getsignal(number)
    assert coordinator() == "go"
    with worker.catching_signals():
        signal.raise_signal(number)
    assert coordinator() == "stop"
    assert signal.getsignal(number) is before


def test_only_a_deliberate_second_interrupt_stops_at_once(tmp_path):
    now = [0.0]
    with Control(tmp_path / "stop", 1e9, None, clock=lambda: now[0]).catching_signals():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        now[0] = 2.0
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

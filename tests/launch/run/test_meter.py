"""What a process says that it has used."""

from support import commands

PEAK = "from sepfeti.launch.run.meter import peak_memory; held = b'x' * 10**8; del held; print(peak_memory())"


def test_the_peak_memory_is_the_process_s_own_and_not_its_parent_s():
    ballast = b"x" * (3 * 10**8)
    assert 1e8 < int(commands.python(PEAK).stdout) < len(ballast)

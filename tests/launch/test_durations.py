import argparse

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sepfeti.launch.durations import seconds, slurm_time


@pytest.mark.parametrize(
    ("text", "length"),
    [("90", 90), ("0.5", 0.5), ("30m", 1800), ("1.5H", 5400), ("5:30", 330), ("1:00:01", 3601), ("2-3", 183600)],
)
def test_the_forms_that_people_and_slurm_write(text, length):
    assert seconds(text) == length


def test_slurm_counts_a_bare_number_in_minutes():
    assert seconds("90", bare="m") == 5400
    assert seconds("90s", bare="m") == 90


@pytest.mark.parametrize("text", ["", "-5", "nan", "1e999", "soon", "1:2:3:4"])
def test_other_text_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError, match="not a length of time"):
        seconds(text)


@given(st.integers(0, 10**8))
def test_what_is_written_reads_back(length):
    assert seconds(slurm_time(length)) == length

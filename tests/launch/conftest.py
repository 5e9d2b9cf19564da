import tomllib

import pytest
from support.runs import PLATE, TOLERANCE, write_plate

import sepfeti


@pytest.fixture
def plate(tmp_path, monkeypatch):
    """A small case file, alone in the current folder."""
    monkeypatch.chdir(tmp_path)
    return write_plate(tmp_path)


@pytest.fixture(scope="session")
def uninterrupted():
    """Its solution, ten times more accurate than the case asks."""
    return sepfeti.solve(sepfeti.make_case(tomllib.loads(PLATE) | {"solver": {"tolerance": TOLERANCE / 10}}))

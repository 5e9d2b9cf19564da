"""What mypy makes of right and wrong remote calls."""

import re
import shutil
import sys

import pytest
from support import commands

HEAD = """\
import numpy as np
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import FactorsRole, ProposalRole, SpatialRole, WorkerRole

def calls(workers: Remote[WorkerRole], proposals: Remote[ProposalRole], spatial: Remote[SpatialRole]) -> None:
    draws = workers.keep(WorkerRole.draw, [0], np.zeros(2))
"""
# Each line, with the code of the error that it should get.
CALLS = {
    "gains: list[float] = proposals.ask(ProposalRole.gain)": None,
    "proposals.among([0]).ask(ProposalRole.accept, each([0.5]))": None,
    "workers.keep(WorkerRole.solve, draws.here, None)": None,
    "spatial.tell(SpatialRole.add_terms, 2)": None,
    "gain: float = proposals.total(ProposalRole.gain)": None,
    "proposals.total(ProposalRole.gain).apply(abs)": "attr-defined",
    "proposals.ask(ProposalRole.acept, 0.5)": "attr-defined",
    "proposals.ask('gain')": "arg-type",
    "proposals.ask(FactorsRole.extent)": "arg-type",
    "proposals.ask(ProposalRole.accept, 'half')": "arg-type",
    "proposals.ask(ProposalRole.accept, each(['half']))": "arg-type",
    "workers.keep(WorkerRole.solve, spatial.here, None)": "arg-type",
    "spatial.tell(SpatialRole.add_terms, 0.5)": "arg-type",
    "proposals.ask(ProposalRole.accept)": "call-arg",
    "workers.keep(WorkerRole.solve, draws.here)": "call-arg",
    "spatial.tell(SpatialRole.add_terms, 2, 3)": "call-arg",
}


@pytest.mark.slow
def test_mypy_rejects_the_wrong_calls_and_no_others(tmp_path):
    pytest.importorskip("mypy")
    shutil.copytree(commands.REPOSITORY / "interface", tmp_path / "sepfeti" / "interface")
    (tmp_path / "sepfeti" / "__init__.py").touch()
    (tmp_path / "calls.py").write_text(HEAD + "".join(f"    {call}\n" for call in CALLS))
    words = [sys.executable, "-m", "mypy", "--config-file", commands.REPOSITORY / "pyproject.toml", "calls.py"]
    said = commands.run(words, cwd=tmp_path, status=1, timeout=300).stdout
    lines = (tmp_path / "calls.py").read_text().splitlines()
    errors = re.findall(r"^calls\.py:(\d+): error: .*\[([a-z-]+)\]$", said, re.MULTILINE)
    found = {lines[int(number) - 1].strip(): code for number, code in errors}
    assert found == {call: code for call, code in CALLS.items() if code}, said

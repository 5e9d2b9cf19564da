"""Messages between real processes."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import commands, strip

import sepfeti
from sepfeti.interface.processes import pack, unpack
from sepfeti.interface.team import deal

TESTS = {"PYTHONPATH": commands.REPOSITORY / "tests"}
ANY_ARRAY = arrays.arrays(st.sampled_from([bool, np.int32, np.int64, float]), arrays.array_shapes(min_side=0))


@given(st.lists(ANY_ARRAY, max_size=4), st.text(max_size=9))
def test_a_packed_message_comes_back_whole(parts, text):
    parts += [part.T for part in parts] + [part[::2] for part in parts]
    found_text, found = unpack(pack((text, parts)).copy())
    assert found_text == text
    for one, other in zip(found, parts, strict=True):
        assert one.dtype == other.dtype
        assert np.array_equal(one, other, equal_nan=True)


@given(st.lists(st.integers(1, 100), min_size=1, max_size=12), st.integers(1, 15))
def test_dealing_is_even_and_spares_the_coordinator(sizes, processes):
    owners = deal(sizes, processes)
    loads = np.bincount(owners, sizes, processes)
    assert len(loads) == processes
    if processes > len(sizes):
        assert sorted(owners) == list(range(1, len(sizes) + 1))
    else:
        assert loads.min() > 0
        assert np.ptp(loads) <= max(sizes)


SOLVE = """
import json, sys
from mpi4py import MPI
import sepfeti
from support import strip

solution = sepfeti.solve(strip.case(**json.loads(sys.argv[1])), comm=MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    print(json.dumps([solution.mean().tolist(), solution.std().tolist(), solution.notes]))
"""


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("processes", "parts", "operator"), [(2, 2, "mean"), pytest.param(6, 1, "block", marks=pytest.mark.slow)]
)
def test_the_process_count_does_not_change_the_answer(processes, parts, operator):
    options = {"parts": parts, "rank": 8, "local_operator": operator}
    alone = sepfeti.solve(strip.case(**options))
    mean, std, notes = json.loads(commands.python(SOLVE, json.dumps(options), processes=processes, env=TESTS).stdout)
    assert strip.relative(mean, alone.mean()) < 1e-6
    assert strip.relative(std, alone.std()) < 1e-6
    assert any("idle" in note for note in notes) == (processes == 6)


TRAFFIC = """
import json
import numpy as np
from mpi4py import MPI
import sepfeti
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.remote import Remote
from sepfeti.interface.shared.shares import Sharing
from sepfeti.launch.run.owner import Owner

def moved(team):
    Remote(team, []).place(0)  # lets go of what is unused
    team.exchange()
    usages = Remote(team, team.posts).ask(Owner.usage)
    return np.array([usages[0]["bytes_received"] + usages[0]["bytes_sent"], usages[1]["bytes_sent"]])

# For the latest step of each kind: the bytes through the coordinator, and those that the first subdomain sent.
traffic = {}
def count(kind, name, remote):
    step = getattr(kind, name)
    def run(own, *arguments):
        before = moved(remote(own).team)
        result = step(own, *arguments)
        traffic[name] = (moved(remote(own).team) - before).tolist()
        return result
    setattr(kind, name, run)
count(Sharing, "departures", lambda own: own.shares)
for name in ("products", "systems", "propose"):
    count(Sweeps, name, lambda own: own.spatial)

rows = []
for length, height, rank in [(2, 2, 6), (8, 2, 6), (2, 4, 6), (2, 2, 12)]:
    field = {"kind": "affine", "distribution": "uniform", "mean": 1, "modes": ["0.3", "0.2 * sin(3 * y)"]}
    box = [[0, 0], [length, height]]
    case = sepfeti.make_case({
        "mesh": {"cells_per_unit": 6},
        "physics": {"kind": "diffusion"},
        "region": [{"name": "a", "box": box, "tiles": [2, 1], "source": 1, "coefficient": field}],
        "boundary": [{"where": "x == 0", "value": 0}],
        "solver": {"rank": rank, "degree": 3, "local_operator": "block"},
    })
    sepfeti.solve(case, comm=MPI.COMM_WORLD)
    rows.append(dict(traffic))
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(rows))
"""


@pytest.mark.mpi
@pytest.mark.slow
def test_traffic_follows_the_interface_and_the_rank_and_not_the_interior():
    base, longer, taller, higher = json.loads(commands.python(TRAFFIC, processes=3).stdout)
    slack = 64  # the orders' own numbers take more or fewer bytes
    for step, moved in base.items():
        assert longer[step] == pytest.approx(moved, abs=slack)
    # PCPG's vectors pass the coordinator by. They have eight bytes a number, and the interfaces 13 and 25 rows.
    assert np.subtract(taller["departures"], base["departures"]) == pytest.approx([0, 8 * (25 - 13) * 6], abs=slack)
    assert np.subtract(higher["departures"], base["departures"]) == pytest.approx([0, 8 * 13 * (12 - 6)], abs=slack)
    # The coordinator sees the terms' products, here at 512 draws, and nothing of the regions' own systems.
    assert higher["products"][0] - base["products"][0] == pytest.approx(8 * 512 * (12 - 6), abs=slack)
    for step in ("systems", "propose"):
        assert taller[step] == pytest.approx(base[step], abs=slack)
        assert higher[step][0] == pytest.approx(base[step][0], abs=slack)


FAILURE = """
from mpi4py import MPI
import sepfeti
from sepfeti.subdomain.separated.update import Proposal
from support import strip

if MPI.COMM_WORLD.rank == 2:
    Proposal.trial_energies = lambda *_: 1 / 0
try:
    sepfeti.solve(strip.case(), comm=MPI.COMM_WORLD)
except RuntimeError as error:
    messages = MPI.COMM_WORLD.gather(str(error))
    if messages:
        print(*messages, sep="\\n")
"""


@pytest.mark.mpi
def test_a_workers_exception_is_raised_on_every_process():
    lines = commands.python(FAILURE, processes=3, env=TESTS, timeout=60).stdout.splitlines()
    assert lines == ["process 2 failed: ZeroDivisionError: division by zero"] * 3


SHARING = """
import json, tracemalloc
import numpy as np
from mpi4py import MPI
from sepfeti.interface import processes as messages
from sepfeti.interface.remote import Remote
from sepfeti.interface.team import Team

class Held:
    def total(self, array):
        return float(array.sum())

messages.LONGEST_MESSAGE = 2**20 + 1
processes = messages.Processes(MPI.COMM_WORLD)
team = Team(processes, lambda index: Held(), lambda error: error)
team.owners = [3, 0, 1, 2, 3]
large, packed, pack = np.arange(10**6, dtype=float), [], messages.pack
messages.pack = lambda message: packed.append(1) or pack(message)

def job():
    one_by_one = [Remote(team, [s]).ask(Held.total, np.full(2, s))[0] for s in range(5)]
    return one_by_one, len(packed), Remote(team, team.posts).ask(Held.total, large), large.reshape(1000, -1).T

tracemalloc.start()
*answers, result = team.serve() if processes.index else team.coordinate(job)
peak = tracemalloc.get_traced_memory()[1] / large.nbytes
if everyone := MPI.COMM_WORLD.gather([*answers, bool((result.T.ravel() == large).all()), peak, len(packed)]):
    print(json.dumps(everyone))
"""


@pytest.mark.mpi
def test_a_call_on_one_subdomain_wakes_one_process_and_what_all_get_is_not_copied():
    everyone = json.loads(commands.python(SHARING, processes=4, timeout=60).stdout)
    assert [own[:4] for own in everyone] == [[[0, 2, 4, 6, 8], 4, [10**6 * (10**6 - 1) / 2] * 4, True]] * 4
    assert everyone[0][4] < 0.1
    assert [own[5] for own in everyone[1:]] == [2, 2, 3]  # an answer for each of its subdomains, and one for its post


def test_many_small_subdomains_are_dealt_in_runs():
    assert deal([5] * 90, 3) == [0] * 30 + [1] * 30 + [2] * 30

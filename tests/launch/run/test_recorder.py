"""The owners write their own records into the one file, and process 0 steps in for those that cannot."""

import json
from mmap import PAGESIZE

import h5py
import numpy as np
import pytest
from support import commands
from support.ladders import corner, difference

import sepfeti

# Every process says whose parcels it wrote. Process 1 has the mishap.
SOLVE = """
import json, os, sys, sepfeti
from mpi4py import MPI
from sepfeti.solution.files.parcels import Parcel
rank, write, written = MPI.COMM_WORLD.rank, Parcel.write, {}

def writing(self, path, offsets, sync=False):
    checksum = write(self, "unseen/" + path.name if (mishap, rank) == ("blind", 1) else path, offsets, sync)
    if (mishap, rank) == ("overwritten", 1):
        with open(path, "r+b") as stream:
            os.pwrite(stream.fileno(), bytes(8), offsets["contents"])
    written[mishap] += 1
    return checksum

Parcel.write = writing
for mishap in ("none", "blind", "overwritten"):
    written[mishap] = 0
    sepfeti.solve(sepfeti.make_case(json.loads(sys.argv[1])), MPI.COMM_WORLD, f"{mishap}.h5")
if everyone := MPI.COMM_WORLD.gather(written):
    print(json.dumps(everyone))
"""
TABLE = corner((0.3, 0.4), method="separated", tolerance=3e-2)


@pytest.mark.mpi
@pytest.mark.slow
def test_the_owners_write_and_process_0_takes_over_from_one_that_fails(tmp_path):
    written = json.loads(commands.python(SOLVE, json.dumps(TABLE), processes=3, cwd=tmp_path).stdout)
    found = {mishap: [own[mishap] for own in written] for mishap in written[0]}
    assert found == {"none": [0, 2, 2], "blind": [2, 0, 2], "overwritten": [2, 2, 2]}
    alone = sepfeti.solve(sepfeti.make_case(TABLE))
    assert max(difference(sepfeti.load(tmp_path / f"{mishap}.h5"), alone) for mishap in found) < 1e-10
    with h5py.File(tmp_path / "none.h5") as file:
        spans, values = file["subdomains/float64/spans"][()], file["subdomains/float64/values"]
        assert 8 * np.diff([0, *np.sort(spans, axis=None), len(values)])[::2].min() >= PAGESIZE


def test_the_profile_counts_the_writing(tmp_path):
    sepfeti.solve(sepfeti.make_case(TABLE), output=tmp_path / "out.h5")
    assert sepfeti.load(tmp_path / "out.h5").profile["phases"]["writing"] > 0

"""`sepfeti split`: its pieces are the partition's, a run reads nothing else, and a stale file is not used."""

import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from support import commands
from support.array_meshes import strip_table, write_strip
from support.assemblies import assembly_table, side_by_side, write_blocks, write_case
from support.ladders import difference, lognormal
from support.mesh_checks import deck_text, lattice, on_file, write
from support.runs import main, write_plate

import sepfeti
from sepfeti.launch.check.inventory import take_inventory
from sepfeti.launch.check.sizing import estimate
from sepfeti.problem.partition import from_file
from sepfeti.problem.partition.planes import embodied
from sepfeti.solution.files import split
from sepfeti.solution.files.split_mesh import find_split

SOLVER = {"tolerance": 0.1}
ELASTIC = {"kind": "elasticity", "plane": "stress", "poisson": 0.2}


def tied():
    """With a tie, a plate, a total force, a reaction, a group and a thickness."""
    path = write_blocks(Path("mesh.vtu"), side_by_side(["triangle", "quad"], [2, 3], 0.2))
    ends = [{"where": "x == 0", "value": 0}, {"where": "x == 2", "force": [3, 0], "rigid": True}]
    regions = [{"coefficient": lognormal(0.1), "thickness": 2}, {"coefficient": 2, "parts": 2}]
    read = [{"name": "r", "take": "reaction", "where": "x == 0", "component": "x"}]
    read += [{"name": "a", "take": "average", "group": 2, "component": "x"}]
    return assembly_table(path, ELASTIC, ends, regions, quantity=read, solver=SOLVER)


def grains():
    """With a region for each group, an array, a load that regions share, and a note."""
    region = {"name": "grain", "group": "grain=*", "each": True, "coefficient": 'data("k")'}
    load = {"where": "y == 1", "flux": {"kind": "normal", "mean": 1, "cov": 10}}
    table = strip_table(write_strip(Path("mesh.vtu")), [region], solver=SOLVER)
    return table | {"boundary": [*table["boundary"], load]}


def laid():
    """In the plane of x and z, from a deck that includes the mesh."""
    points, kind, cells = lattice(2)
    write(Path(), "cells.inp", deck_text(points[:, :2] @ np.eye(3)[[0, 2]], kind, cells))
    path = write(Path(), "mesh.inp", "*INCLUDE, INPUT=cells.inp\n")
    table = on_file(path, [{"where": "z == 0", "value": 0}], solver=SOLVER)
    return table | {"region": [{"coefficient": lognormal(0.1), "source": "z", "parts": 2}]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "first").mkdir()
    monkeypatch.chdir(tmp_path / "first")


def prepared(make):
    path = write_case(Path(), make())
    assert main("split", path) == 0
    return path


def comparable(piece):
    found = {own.name: getattr(piece, own.name) for own in fields(piece)}
    links, thickness = found["links"], found["thickness"]
    return found | {"links": None if links is None else links.toarray(), "thickness": thickness and thickness.text}


@pytest.mark.parametrize("make", [tied, pytest.param(grains, marks=pytest.mark.slow), laid])
def test_with_a_split_file_nothing_reads_the_mesh_and_all_comes_out_the_same(make, monkeypatch, capsys):
    case = sepfeti.read_case(path := write_case(Path(), make()))
    whole, pieces, sizing = sepfeti.solve(case), take_inventory(case).pieces, estimate(case)
    assert main("check", path) == 0
    *findings, last = capsys.readouterr().out.splitlines()
    assert main("split", path) == 0 and capsys.readouterr().out.startswith("Wrote")

    monkeypatch.delattr(from_file, "read_mesh")
    found, _ = find_split(case)
    for piece, ticket in zip(pieces, split.read_tickets(found.path), strict=True):
        read = embodied(split.read_piece(found.path, ticket, piece.index), found.completed())
        np.testing.assert_equal(comparable(read), comparable(piece))
    solution = sepfeti.solve(case, output="out.h5")
    assert difference(sepfeti.load("out.h5"), whole) < 1e-12
    assert (sorted(solution.notes), solution.run.fingerprint) == (sorted(whole.notes), whole.run.fingerprint)
    assert main("check", path) == 0
    *lines, source, end = capsys.readouterr().out.splitlines()
    assert [own for own in lines if not own.startswith("Memory")] == [o for o in findings if not o.startswith("Memory")]
    assert (source, end) == ("Pieces: a run reads them from case.toml.split", last)
    assert estimate(case).peaks(3)[1:].tolist() == sizing.peaks(3)[1:].tolist()


def test_it_serves_other_materials_and_settings_but_not_other_pieces():
    path = prepared(tied)
    for change in ("solver.tolerance=0.01", "region.2.coefficient=5", "region.1.source=[0, 1]"):
        found, notes = find_split(sepfeti.read_case(path, [change]))
        assert not (notes or found.is_of_same_case)
    for change in (
        "region.2.parts=3",
        "region.1.thickness=3",
        "boundary.1.value=[1, 0]",
        "tie.1.gap=0.1",
        "mesh.order=2",
    ):
        found, [note] = find_split(sepfeti.read_case(path, [change]))
        assert found is None and repr(change.partition("=")[0]) in note
    assert "set of arrays" in find_split(sepfeti.read_case(path, ["region.2.coefficient='data(\"part\")'"]))[1][0]
    solution = sepfeti.solve(sepfeti.read_case(path, ["region.2.parts=3"]))
    assert len(solution.subdomains) == 4 and any("is not used" in note for note in solution.notes)


def test_it_serves_a_copied_folder_but_not_a_changed_file_that_the_mesh_includes(tmp_path):
    prepared(laid)
    copy = shutil.copytree(".", tmp_path / "second", copy_function=shutil.copy)
    case, included = sepfeti.read_case(copy / "case.toml"), copy / "cells.inp"
    assert find_split(case)[0].is_of_same_case
    assert main("run", case.source, "-o", included) == main("run", case.source, "-o", f"{case.source}.split") == 2
    included.write_text(included.read_text().replace("2.0", "3.0"))
    assert "another 'cells.inp'" in find_split(case)[1][0]


def test_a_damaged_file_and_a_case_of_boxes_are_refused(tmp_path, capsys):
    path, file = prepared(laid), Path("case.toml.split")
    whole, place = file.read_bytes(), split.read_tickets(file)[1].spans["float64"][1]
    for damaged, cause in ((whole[:-99], "cut short"), (whole[:place] + b"\1" + whole[place + 1 :], "checksum")):
        file.write_bytes(damaged)
        assert main("run", path) == 2
        assert f"{cause}; remove it, or run `sepfeti split` again" in capsys.readouterr().err
    assert main("split", write_plate(tmp_path)) == 2 and "whose mesh is a file" in capsys.readouterr().err


# Process 1 cannot see the file. Every process says which pieces it read.
SOLVE = """
import sepfeti
from mpi4py import MPI
from sepfeti.solution.files import split
read, numbers = split.read_piece, []

def reading(path, ticket, index):
    piece = read(path.with_name("unseen") if MPI.COMM_WORLD.rank == 1 else path, ticket, index)
    numbers.append(index)
    return piece

split.read_piece = reading
sepfeti.solve(sepfeti.read_case("case.toml"), MPI.COMM_WORLD, "out.h5")
if everyone := MPI.COMM_WORLD.gather(numbers):
    print(everyone)
"""


@pytest.mark.mpi
@pytest.mark.slow
def test_each_owner_reads_its_own_piece_and_process_0_that_of_one_that_cannot():
    whole = sepfeti.solve(sepfeti.read_case(write_case(Path(), tied())))
    prepared(tied)
    assert commands.python(SOLVE, processes=4).stdout == "[[0], [], [1], [2]]\n"
    assert difference(sepfeti.load("out.h5"), whole) < 1e-9

"""A result holds its own data: links to other files, and sizes that it does not hold, are refused."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest
from support.solutions import bar

import sepfeti
from sepfeti.solution.files import storage
from sepfeti.subdomain.random.model import RegionModel

VALUES = "subdomains/float64/values"


def external_storage(file, value, other):
    value.tofile(other)
    file.create_dataset(VALUES, value.shape, value.dtype, external=[(other, 0, value.nbytes)])


def external_link(file, value, other):
    file[VALUES] = h5py.ExternalLink(other, VALUES)


def linked_parent(file, value, other):
    del file["subdomains"]
    file["subdomains"] = h5py.ExternalLink(other, "subdomains")


def virtual(file, value, other):
    layout = h5py.VirtualLayout(value.shape, value.dtype)
    layout[:] = h5py.VirtualSource(other, VALUES, value.shape)
    file.create_virtual_dataset(VALUES, layout)


def circle(file, value, other):
    file[VALUES] = file["subdomains"]


def unwritten(file, value, other):
    file.create_dataset(VALUES, (10**8, 3), float)


def one_chunk_of_many(file, value, other):
    file.create_dataset(VALUES, (10**8, 3), float, chunks=(8, 3), compression="gzip")[0] = 1


def empty_but_long(file, value, other):
    file.create_dataset(VALUES, (10**12, 0), float)


def ragged(file, value, other):
    file[VALUES] = "text of any length"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (external_storage, "values keeps its data in another file"),
        (virtual, "values keeps its data in another file"),
        (external_link, "/subdomains/float64/values is a link"),
        (linked_parent, " /subdomains is a link"),
        (circle, "values is a link"),
        (unwritten, "more than the file holds"),
        (one_chunk_of_many, "more than the file holds"),
        (empty_but_long, "more than the file holds"),
        (ragged, "neither numbers nor text"),
    ],
)
def test_data_that_is_not_in_the_file_is_refused_before_memory_is_taken(tmp_path, change, cause):
    path, other = tmp_path / "result.h5", tmp_path / "other.h5"
    bar().save(path)
    other.write_bytes(path.read_bytes())
    with h5py.File(path, "r+") as file:
        value = file[VALUES][()]
        del file[VALUES]
        change(file, value, str(other))
    tracemalloc.start()
    try:
        for read in (sepfeti.load, lambda path: storage.read(path, True), lambda path: storage.read_subdomain(path, 0)):
            with pytest.raises(sepfeti.InputError, match=cause):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("span", [(0, 10**12), (-8, 0), (8, 0)])
def test_a_span_outside_its_numbers_is_refused(tmp_path, span):
    bar().save(path := tmp_path / "result.h5")
    with h5py.File(path, "r+") as file:
        file["subdomains/float64/spans"][0] = span
    with pytest.raises(sepfeti.InputError, match="more than the file holds"):
        storage.read(path, mapped=True)


def test_a_count_of_inputs_is_checked_before_it_is_spelt_out():
    arrays = bar().regions[0].model.to_arrays()
    description = json.loads(arrays["description"].tobytes()) | {"family_runs": [["normal", 10**12]]}
    arrays["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    with pytest.raises(ValueError, match="more or fewer inputs"):
        RegionModel.from_arrays(bar().case, 0, arrays)


def test_a_result_that_was_repacked_with_compression_opens(tmp_path):
    bar().save(path := tmp_path / "result.h5")
    with h5py.File(path, "r+") as file:
        value = file[VALUES][()]
        del file[VALUES]
        file.create_dataset(VALUES, data=value, compression="gzip", shuffle=True)
    assert sepfeti.load(path).std() == pytest.approx(bar().std(), rel=1e-11)

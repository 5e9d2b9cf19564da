import pytest

from sepfeti.launch.mpi.launcher import find_launcher

ALLOCATION = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    "environment",
    [
        {},
        ALLOCATION,
        {**ALLOCATION, "SLURM_STEP_NUM_TASKS": "1"},
        {**ALLOCATION, "SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000", "PMI_RANK": "0", "PMI_SIZE": "8"},
        {"OMPI_COMM_WORLD_SIZE": "1", "OMPI_COMM_WORLD_RANK": "0", "PMIX_RANK": "0"},
    ],
)
def test_a_process_that_is_alone_has_no_launcher(environment):
    assert find_launcher(environment) is None


@pytest.mark.parametrize(
    ("environment", "count"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}, 4),
        ({"SLURM_STEP_NUM_TASKS": "1", "MPI_LOCALNRANKS": "2", "PMI_RANK": "2", "PMI_SIZE": "4"}, 4),
        ({"SLURM_STEP_NUM_TASKS": "2", "OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4"}, 4),
        ({"PMIX_RANK": "2"}, None),
    ],
)
def test_the_innermost_launcher_counts(environment, count):
    launcher = find_launcher({**ALLOCATION, **environment})
    assert (launcher.index, launcher.count) == (2, count)

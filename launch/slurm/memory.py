"""How a job asks for the memory of tasks that need different amounts.

SLURM limits what a job takes on each node, and not what each task does. So a large task can live on its neighbours'
shares, if it is sure to have neighbours. A heterogeneous job could say more, but needs a node for each component.
"""

import math
from collections.abc import Sequence

import numpy as np

# On each task's estimate, since SLURM kills a job that exceeds its request. A network's buffers also get the room of
# the shared libraries, which each estimate counts but a node holds once.
MARGIN, RESERVE = 1.05, 32 * 2**20
NODE_TASKS, LARGE_NODE_TASKS, LARGE_JOB = 16, 32, 256  # a node takes so many; more, where jobs of that many tasks run
WORTH_SHARING = 1.1  # a node's tasks are not prescribed to save less than this factor
USUAL_LIMIT = 1500  # MiB, below the MaxMemPerCPU of sites. Past that limit SLURM no longer gives each CPU one task


def memory_options(peaks: Sequence[float], nodes: int | None) -> dict[str, int | str]:
    """The options of sbatch that hold tasks with these `peaks`, in bytes, however they are placed on the `nodes`."""
    needs = (MARGIN * np.sort(peaks)[::-1] + RESERVE) / 2**20
    shares = np.cumsum(needs) / np.arange(1, len(needs) + 1)  # if the largest tasks come together
    usual = LARGE_NODE_TASKS if len(needs) >= LARGE_JOB else NODE_TASKS
    most = max(len(needs) // nodes, 1) if nodes else min(len(needs), usual)
    together = 1 + int(np.argmax(shares <= WORTH_SHARING * shares[most - 1]))
    share = math.ceil(shares[together - 1])
    if together == 1:
        return {"mem-per-cpu": f"{share}M"}
    if share <= USUAL_LIMIT:
        return {"mincpus": together, "mem-per-cpu": f"{share}M"}
    together = math.ceil(len(needs) / (nodes or math.ceil(len(needs) / most)))
    return {"ntasks-per-node": together, "mem": f"{math.ceil(needs[:together].sum())}M"}

"""How strongly each input drives a subdomain, which tells how far out its tails matter."""

import numpy as np

from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.model import RegionModel

# A stiffness that can fall to a share r of its middle needs draws about as far out as a lognormal one with the
# log_std -log(r) / 3.
UNIFORM_DIVISOR = 3.0


def reach(problem: LocalProblem, model: RegionModel, columns: np.ndarray) -> np.ndarray:
    """For each of these inputs, the most by which a unit of it changes the logarithm of the stiffness or of a load.

    For a whole field it is the root mean square over the subdomain, since each of its inputs is strong in one spot.
    """
    anchors = np.vstack([model.stiffness_terms.anchors, model.load_terms.anchors])
    found = np.abs(anchors[:, columns]).max(axis=0, initial=0)
    probed = model.stiffness_terms.indices[:, columns].any(axis=0) | (model.whole & (found == 0))
    if not probed.any():
        return found
    middle = problem.stiffness.matrix(np.zeros(len(model.families))).diagonal()
    for number in np.flatnonzero(probed):
        unit = np.eye(1, len(model.families), columns[number])[0]
        diagonals = np.array([problem.stiffness.matrix(sign * unit).diagonal() for sign in (-1, 1)])
        logs = np.log(np.maximum(diagonals[:, middle > 0] / middle[middle > 0], np.exp(-4 * UNIFORM_DIVISOR)))
        if model.families[columns[number]] == "uniform":
            found[number] = -logs.min() / UNIFORM_DIVISOR
        else:
            found[number] = np.sqrt(np.mean(logs**2)) if model.whole else np.clip(logs.max(), 0, None)
    return found

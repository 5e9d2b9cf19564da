"""The scaling of a torn gluing, whose mean is the continuous field nearest to the copies and their followers.

That takes a solve along each joint. The coordinator does it, for the unknowns that have followers and no others.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sepfeti.interface.remote import Remote, each
from sepfeti.interface.shared.neighbours import Letters, Neighbours, paired
from sepfeti.interface.shared.shares import Copies, Shares, Sharing
from sepfeti.interface.torn import TornGluing, tear_of

SHIFT = 1e-14  # of the diagonal, which keeps a soft side from being lost beside a stiff one


class Seams:
    """What every `Fitting` of a torn `gluing` needs. `sharing` is by the mean stiffness of the true copies."""

    def __init__(self, gluing: TornGluing, neighbours: Remote[Neighbours], sharing: Sharing) -> None:
        self.neighbours, self.sharing = neighbours, sharing
        on_led = gluing.spread[:, gluing.led]
        weighing = np.diff(on_led.indptr) > 0
        self.weights = on_led[np.flatnonzero(weighing)]  # of the led unknowns, in the torn rows that have any
        self.weighing = neighbours.place(each(map(np.flatnonzero, gluing.split(weighing))))
        led = np.isin(gluing.borders.position, gluing.led)
        rows = [np.flatnonzero(own) for own in gluing.borders.split(led)]
        self.led = neighbours.place(each(rows)).among([s for s, own in enumerate(rows) if len(own)])
        self.ends = np.cumsum([len(own) for own in rows if len(own)])[:-1]
        self.assembly = gluing.borders.assembly[gluing.led][:, np.flatnonzero(led)]


class Fit:
    """A subdomain's half. Its torn rows (t, n) have this `stiffness`, and follow its border rows (b, n)."""

    def __init__(self, neighbours: Neighbours, stiffness: np.ndarray) -> None:
        self._neighbours, self._stiffness, self._tear = neighbours, stiffness, tear_of(neighbours.border)
        self._spread, self._gather = self._tear.weights, sparse.csr_array(self._tear.weights.T)

    def diagonal(self) -> np.ndarray:
        return self._gather.multiply(self._gather) @ self._stiffness

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self._spread @ values

    def gather(self, forces: np.ndarray) -> np.ndarray:
        return self._gather @ forces

    def pull(self, values: np.ndarray) -> np.ndarray:
        """The forces on the border of springs that are stretched by the `values`."""
        return self._gather @ (self._stiffness * values)

    def push(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `pull`."""
        return self._stiffness * (self._spread @ values)

    def on_copies(self, forces: np.ndarray) -> np.ndarray:
        return np.where(self._tear.copies[:, None] < 0, 0, forces[self._tear.copies])


class Fitting:
    """A `Scaling` by the torn rows' `stiffness`, (t, 1) or by column."""

    def __init__(self, seams: Seams, stiffness: Copies) -> None:
        self._seams, self._fits = seams, seams.neighbours.apply(Fit, stiffness.here)
        self._diagonal = self._summed(self._fits.keep(Fit.diagonal))
        if len(seams.led):
            self._solve_led = _solver(
                seams.weights, np.concatenate(stiffness.apply(_rows, seams.weighing.here).fetch())
            )

    def departures(self, values: Copies) -> Copies:
        return values - self._fits.keep(Fit.spread, self._solve(self._fits.keep(Fit.pull, values.here)).here)

    def reactions(self, forces: Copies) -> Copies:
        return forces - self._fits.keep(Fit.push, self._solve(self._fits.keep(Fit.gather, forces.here)).here)

    def average(self, values: Copies) -> Copies:
        rough = self._seams.sharing.average(values)
        misfit = values - self._fits.keep(Fit.spread, rough.here)
        return rough + self._solve(self._fits.keep(Fit.pull, misfit.here))

    def distribute(self, forces: Copies) -> Copies:
        """From forces on the borders to the same totals on the torn rows. The true copies take what rounding leaves."""
        shared = self._fits.keep(Fit.push, self._solve(forces).here)
        left = forces - self._fits.keep(Fit.gather, shared.here)
        mail = self._seams.neighbours.send(Neighbours.letters, left.here)
        left = self._seams.sharing.shares.keep(Shares.distribute, left.here, mail.here)
        return shared + self._fits.keep(Fit.on_copies, left.here)

    def _summed(self, copies: Copies) -> Copies:
        neighbours = self._seams.neighbours
        return neighbours.apply(_sum_over_copies, neighbours.send(Neighbours.letters, copies.here).here)

    def _solve(self, forces: Copies) -> Copies:
        """The values on the borders at which all the springs together balance the sum of the `forces`."""
        seams, values = self._seams, self._summed(forces).apply(np.divide, self._diagonal.here)
        if len(led := seams.led):
            found = self._solve_led(seams.assembly @ np.concatenate(led.make(_rows, forces.here, led.here).fetch()))
            led.apply(_set_rows, values.here, each(np.split(seams.assembly.T @ found, seams.ends)))
        return values


def _solver(weights: sparse.csr_array, stiffness: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """One factor serves all columns."""
    from scipy.sparse.linalg import splu

    by_column = sparse.kron(weights, sparse.eye_array(stiffness.shape[1]), format="csr")
    normal = by_column.T @ sparse.diags_array(stiffness.ravel()) @ by_column
    normal = sparse.csc_array(normal + SHIFT * sparse.diags_array(normal.diagonal()))
    factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda forces: factor.solve(forces.reshape(normal.shape[0], -1)).reshape(forces.shape)


def _sum_over_copies(neighbours: Neighbours, mail: Letters) -> np.ndarray:
    return neighbours.sums @ paired(mail)


def _rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return array[rows]


def _set_rows(rows: np.ndarray, array: np.ndarray, values: np.ndarray) -> None:
    array[rows] = values

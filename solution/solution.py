"""The result of a run as the user holds it: its statistics, and the ways to store and to show them.

HDF5 and Matplotlib are imported where they are used, since a solve in Python may need neither.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from sepfeti.problem.sources import InputFiles
from sepfeti.solution.statistics.statistics import Statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Statistics):
    """The solution at every value of the random inputs. It needs neither MPI nor the file it came from.

    Fields have the shape (nodes, components), in the order of `points`. Inputs `xi` have the shape (n, inputs),
    in the order of `input_names`: standard normal, or uniform on [-1, 1], as `families` says.

    converged: whether the run met its tolerance.
    status, message: "converged", "fixed rank", "not converged" or "checkpoint", and why.
    method: "separated" or "sampled".
    rank, error_estimate, energy: at the end of the run. A sampled result has the rank 1.
    history: a list with one dictionary for each rank tried, or each round of samples.
    profile, notes: time, memory and traffic; the run's warnings.
    region_names, quantity_names, component_names: what the regions and so on are called, in order.
    families: "normal" or "uniform", for each input.

    >>> solution.converged, solution.region_names, solution.families
    (True, ('left', 'right'), ('normal', 'normal'))
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `sepfeti.load` reads. An existing file is replaced only by a complete new one.

        >>> solution.save("bar.h5")
        >>> sepfeti.load("bar.h5").status
        'converged'
        """
        from sepfeti.solution.files import storage

        InputFiles(self.case).refuse(path)
        storage.write(path, self.run, self.regions, self.subdomains)

    def plot(self, kind: str, **options: Any) -> Figure:
        """One of the report's plots as a new Matplotlib figure, made without pyplot.

        "mean" and "std" take `field`, `component` and `view`; "coefficient_mean", "coefficient_std" and "subdomains"
        take `view`; "density" takes `quantity`; "sobol" takes `quantity` and `by`; "sobol_map" takes `region` and
        `view`; "convergence" and "time" take nothing. `view` is (azimuth, elevation) in degrees, for a 3D body.

        >>> solution.plot("density", quantity="end").savefig("end.png")
        """
        from sepfeti.solution.plot.figures import plot

        return plot(self, kind, **options)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the HTML page of `sepfeti report`.

        >>> solution.report("bar.html")
        """
        from sepfeti.solution.report.page import write_report

        write_report(self, path)

    def export(self, path: str | os.PathLike[str], sobol: str | None = "region", derived: bool | None = None) -> None:
        """Write the fields as .vtu, .xdmf or .csv, with Sobol' indices by "region", "source", "input" or (None) none.

        `derived` says whether to include stress and strain, or flux. By default all but .csv do; beside NAME.csv they
        go to NAME.cells.csv.

        >>> solution.export("bar.csv", sobol=None)
        >>> from pathlib import Path
        >>> Path("bar.csv").exists()
        True
        """
        from sepfeti.solution.export.export import export

        export(self, path, sobol, derived)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a result or a checkpoint. All of it is read now, so the file may be deleted or replaced afterwards.

    >>> solution.save("bar.h5")
    >>> print(f"{sepfeti.load('bar.h5').quantity('end').mean:.2f}")
    2.31
    """
    from sepfeti.solution.files import storage

    return Solution(*storage.read(path))


def glance(path: str | os.PathLike[str]) -> Solution:
    """Open a file that was just written, for a few numbers: large arrays are read where used, and not checked."""
    from sepfeti.solution.files import storage

    return Solution(*storage.read(path, mapped=True))

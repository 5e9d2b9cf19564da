"""The result of a run as the user holds it: its statistics, and the ways to store and to show them.

HDF5 and Matplotlib are imported where they are used, since a solve in Python may need neither.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from sepfeti.solution.statistics.statistics import Statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Statistics):
    """The solution at every value of the random inputs. It needs neither MPI nor the file it came from.

    Fields have the shape (nodes, components), in the order of `points`. Inputs `xi` have the shape (n, inputs),
    in the order of `input_names`: standard normal, or uniform on [-1, 1], as `families` says.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `sepfeti.load` reads. An existing file is replaced only by a complete new one."""
        from sepfeti.solution.files import storage

        storage.write(path, self.run, self.regions, self.subdomains)

    def plot(self, kind: str, **options: Any) -> Figure:
        """One of the report's plots as a new Matplotlib figure, made without pyplot.

        "mean" and "std" take `component` and `view`; "coefficient_mean", "coefficient_std" and "subdomains" take
        `view`; "density" takes `quantity`; "sobol" takes `quantity` and `by`; "sobol_map" takes `region` and `view`;
        "convergence" and "time" take nothing. `view` is (azimuth, elevation) in degrees, for a 3D body.
        """
        from sepfeti.solution.plot.figures import plot

        return plot(self, kind, **options)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the HTML page of `sepfeti report`."""
        from sepfeti.solution.report.page import write_report

        write_report(self, path)

    def export(self, path: str | os.PathLike[str], sobol: str | None = "region") -> None:
        """Write the fields as .vtu, .xdmf or .csv, with Sobol' indices by "region", by "input" or (None) without."""
        from sepfeti.solution.export.export import export

        export(self, path, sobol)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a result or a checkpoint. All of it is read now, so the file may be deleted or replaced afterwards."""
    from sepfeti.solution.files import storage

    return Solution(*storage.read(path))


def glance(path: str | os.PathLike[str]) -> Solution:
    """Open a file that was just written, for a few numbers: large arrays are read where used, and not checked."""
    from sepfeti.solution.files import storage

    return Solution(*storage.read(path, mapped=True))

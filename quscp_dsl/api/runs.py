"""The public outcome of many simulated runs."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.core.wording import heading
from quscp_dsl.reporting.ensemble import ensemble_sections, ensemble_text, ensemble_title
from quscp_dsl.reporting.notebook import sections_html
from quscp_dsl.results.ensemble import Ensemble
from quscp_dsl.results.frames import data_frame
from quscp_dsl.results.spreadsheet import csv_bytes
from quscp_dsl.results.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Runs(Ensemble):
    """What `simulate` found with `runs`, in the model's declared units.

    The first axis of each array is the run, and the others are as in a `Result`.

    Attributes:
        states (dict): Each state by name. So are `controls` and `outputs`.
        params (dict): The params that differ from run to run.
        objective (numpy.ndarray): In SI.
        failed (numpy.ndarray): Which runs could not be integrated to the end.
        time (numpy.ndarray): The nodes of the nominal run.
        nominal (Result): The run at the mean params.
    """

    def __repr__(self) -> str:
        return f"<Runs of {ensemble_title(self)}>"

    def _repr_html_(self) -> str:
        return sections_html(ensemble_title(self), "", self.warnings, ensemble_sections(self))

    def summary(self) -> str:
        """The spread of each output and the share of runs that break each limit, as text."""
        return ensemble_text(self)

    def plot(self) -> "Figure":
        """Each series as bands, and a histogram of each single output, as a Matplotlib figure."""
        from quscp_dsl.reporting.plots.bands import bands_figure

        return bands_figure(self)

    def to_dataframe(self) -> Any:
        """A pandas `DataFrame` with a row for each run, and units in `attrs["units"]`.

        Its columns are the drawn params, the single outputs, the final states, the objective, and
        a 1 for each limit that the run breaks.
        """
        columns = [("run", "", np.arange(len(self))), *self.columns()]
        units = {name: unit for name, unit, _ in columns}
        return data_frame({name: values for name, _, values in columns}, units, ["run"])

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table of `to_dataframe`, with the units in its headings.

        Raises:
            FileError: The file cannot be written.
        """
        check_type("path", path, PATH, "a file name")
        names, units, values = zip(("run", "", np.arange(len(self))), *self.columns(), strict=True)
        rows = zip(*(it.tolist() for it in values), strict=True)
        write_atomically(path, csv_bytes([map(heading, names, units), *rows]))

"""The public result: a record that can also save, sample and show itself."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.reporting.notebook import result_html
from quscp_dsl.reporting.summary import summary_text
from quscp_dsl.results.dense import sample
from quscp_dsl.results.export import series_columns
from quscp_dsl.results.files import read_record, write_record
from quscp_dsl.results.frames import data_frame
from quscp_dsl.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Record):
    """What a solve found, in the model's declared units.

    A series has a row for each node, and a vector a column for each component. A number that was
    not finite reads as NaN.

    Args:
        data: The content of a result file, as plain data. It is kept as `data`.
    """

    def _repr_html_(self) -> str:
        return result_html(self)

    def summary(self) -> str:
        """The status, the warnings, the answer and what ran, as `quscp solve` prints them."""
        return summary_text(self)

    def plot(self, *others: "Result", labels: Sequence[str] = ()) -> "Figure":
        """The picture that `quscp plot` draws, as a Matplotlib figure.

        A notebook shows it. Elsewhere, call its `savefig`, or with a recent Matplotlib open it in
        a window by `plt.figure(figure)` and `plt.show()`.

        Args:
            *others: Up to seven more results to overlay, in this one's units.
            labels: A name for each result of an overlay, this one first.
        """
        from quscp_dsl.reporting.plots.overview import results_figure

        for other in others:
            check_type("plot", other, Result, "other results")
        check_type("labels", labels, list | tuple, "a list of names")
        return results_figure([self, *others], [str(label) for label in labels])

    def to_dataframe(self, times: ArrayLike | None = None) -> Any:
        """The series as a pandas `DataFrame`, indexed by time. Needs pandas.

        There is a column for each component of each state, control and output series, such as
        `r[0]`. The frame's `attrs["units"]` holds their units.

        Args:
            times: The times of the rows, in the declared unit. By default they are the nodes,
                and each state then also has its costate, as `costate_r[0]`.
        """
        series = series_columns(self, None if times is None else _times(times).ravel())
        columns = {each.name: each.value for each in series}
        return data_frame(columns, {each.name: each.unit for each in series}, [series[0].name])

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result file.

        Args:
            path: Where to. It holds its old content until the new is complete.

        Raises:
            FileError: The file cannot be written.
        """
        check_type("path", path, PATH, "a file name")
        write_record(self, path)

    def at(self, time: ArrayLike) -> dict[str, Any]:
        """Every state, control and output series by name, at any time in the span.

        States are integrated from the nodes, not interpolated.

        Args:
            time: A time or an array of times, in the declared unit. The ends are included.

        Raises:
            OptionError: A time is outside the span.
        """
        times = _times(time)
        sampled = sample(self, times.ravel())
        found = {}
        for group in ("states", "controls", "outputs"):
            for name, series in sampled[group].items():
                if "values" in self.data[group][name]:
                    shaped = np.reshape(series, times.shape + np.shape(series)[1:])
                    found[name] = float(shaped) if shaped.ndim == 0 else shaped
        return found


def _times(value: ArrayLike) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise OptionError("a time is a number, or an array of numbers") from None


def load_result(path: str | PathLike[str]) -> Result:
    """Read a result file and check its structure. Nothing in it is run.

    Args:
        path: A file from `Result.save` or `quscp solve --out`, of this or an earlier release.

    Raises:
        FileError: The file cannot be read, is damaged, or is of a newer format.
    """
    check_type("path", path, PATH, "a file name")
    return Result(read_record(path).data)

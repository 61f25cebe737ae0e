"""The public result: a record that can also save, sample and show itself."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quscp_dsl.results.dense import sample
from quscp_dsl.results.files import read_record, write_record
from quscp_dsl.results.record import Record


class Result(Record):
    """What a solve found, in the model's declared units.

    A series has a row for each node, and a vector a column for each component. A number that was
    not finite reads as NaN.

    Args:
        data: The content of a result file, as plain data. It is kept as `data`.
    """

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result file.

        Args:
            path: Where to. It holds its old content until the new is complete.

        Raises:
            FileError: The file cannot be written.
        """
        write_record(self, path)

    def at(self, time: ArrayLike) -> dict[str, Any]:
        """Every state, control and output series by name, at any time in the span.

        States are integrated from the nodes, not interpolated.

        Args:
            time: A time or an array of times, in the declared unit. The ends are included.

        Raises:
            OptionError: A time is outside the span.
        """
        times = np.asarray(time, dtype=float)
        sampled = sample(self, times.ravel())
        found = {}
        for group in ("states", "controls", "outputs"):
            for name, series in sampled[group].items():
                if "values" in self.data[group][name]:
                    shaped = np.reshape(series, times.shape + np.shape(series)[1:])
                    found[name] = float(shaped) if shaped.ndim == 0 else shaped
        return found


def load_result(path: str | PathLike[str]) -> Result:
    """Read a result file and check its structure. Nothing in it is run.

    Args:
        path: A file from `Result.save` or `quscp solve --out`, of this or an earlier release.

    Raises:
        FileError: The file cannot be read, is damaged, or is of a newer format.
    """
    return Result(read_record(path).data)

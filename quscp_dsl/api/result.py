"""The public result: a record that can also save, sample and show itself."""

import warnings
from collections.abc import Sequence
from datetime import date
from numbers import Integral, Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DATE_UNIT, is_date_text, seconds_of
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.reporting.notebook import result_html
from quscp_dsl.reporting.summary import summary_text
from quscp_dsl.results.dense import sample
from quscp_dsl.results.export import even_times, export, series_columns
from quscp_dsl.results.files import read_record, write_record
from quscp_dsl.results.frames import data_frame
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.timeline import DAYS, as_datetimes, calendar_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDED_DATE = 1e-3  # seconds


class Result(Record):
    """What a solve found, in the model's declared units.

    A series has a row for each node, and a vector a column for each component. A number that was
    not finite reads as NaN.

    Args:
        data: The content of a result file, as plain data. It is kept as `data`.
    """

    def _repr_html_(self) -> str:
        return result_html(self)

    @property
    def dates(self) -> dict[str, Any]:
        """Time at the nodes, and each `[date]` value, by name, as NumPy's `datetime64` in TDB.

        Time is there only if the model has a calendar.
        """
        found = {
            name: as_datetimes(DAYS.seconds(entry_value(entry)))
            for group in ("params", "free", "outputs")
            for name, entry in (self.data.get(group) or {}).items()
            if entry["unit"] == DATE_UNIT
        }
        if calendar := calendar_of(self):
            found[self.data["time"].get("name") or "time"] = as_datetimes(
                calendar.seconds(self.time)
            )
        return found

    @property
    def flybys(self) -> list[dict[str, Any]]:
        """The `body`, `phase` and `time` of each flyby, in order, and what it does.

        That is its `speed` relative to the body in km/s, its `turn` in degrees, and the radius of
        its `periapsis` in km. A powered one has its `burn` in km/s.
        """
        return [
            {key: entry_value(it) if isinstance(it, dict) else it for key, it in flyby.items()}
            for flyby in self.data.get("flybys") or ()
        ]

    @property
    def discrete(self) -> dict[str, Any] | None:
        """The schedule's runs, its relaxed solution and its gap; `None` if nothing is discrete."""
        return self.data.get("discrete")

    @property
    def errors(self) -> dict[str, Any]:
        """The standard error of each unknown of a least-squares fit, by name; else empty.

        It is NaN for one that is on a bound, or that the data do not determine. A first state
        that is fitted is named `initial(NAME)`.
        """
        unknowns = (self.data.get("fit") or {}).get("unknowns", {})
        return {name: entry_value({"value": it["error"]}) for name, it in unknowns.items()}

    @property
    def covariance(self) -> Array | None:
        """The covariance matrix of the components of `errors`, in their order; else `None`."""
        fit = self.data.get("fit")
        return np.array(fit["covariance"], dtype=float) if fit else None

    def sensitivity(self, param: str) -> dict[str, Any]:
        """The derivatives of the optimum by a param, per its declared unit.

        The key `"objective"` has that of the objective, in SI. `"outputs"`, `"free"`, `"states"`
        and `"controls"` have those of each name, in declared units and at the same nodes. A vector
        param adds a last axis. A discrete schedule is held fixed.

        Raises:
            OptionError: There is no such param, or the result has not converged.
            QuscpError: The optimum has no derivative by it.
        """
        from quscp_dsl.analysis.param_sensitivity import param_sensitivity

        check_type("param", param, str, "a param's name")
        cautions: list[str] = []
        found = param_sensitivity(self, param, cautions)
        for caution in dict.fromkeys(cautions):
            warnings.warn(caution, QuscpWarning, stacklevel=2)
        return found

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

    def to_dataframe(self, times: ArrayLike | date | None = None) -> Any:
        """The series as a pandas `DataFrame`, indexed by time. Needs pandas.

        There is a column for each component of each state, control and output series, such as
        `r[0]`, and for `date` and `phase` if the model has them. The frame's `attrs["units"]` holds
        their units.

        Args:
            times: The times of the rows, as `at` takes them. By default they are the nodes, and
                each state then also has its costate, as `costate_r[0]`.
        """
        series = series_columns(self, None if times is None else _times(self, times).ravel())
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

    def export(
        self,
        path: str | PathLike[str],
        *,
        samples: int | None = None,
        step: float | None = None,
        centre: str | None = None,
        frame: str | None = None,
    ) -> None:
        """Write the result for other programs, as `quscp export` does.

        Args:
            path: A .csv, .mat or .npz file, or a CCSDS .oem file of the trajectory.
            samples: Resample at so many even times, in place of the nodes.
            step: Or resample this far apart, in the unit of time.
            centre: For an OEM, the body at the position's origin, if the model does not show it.
            frame: Likewise its J2000 axes: "ecliptic" or "equatorial".

        Raises:
            OptionError: An argument is wrong, or the model lacks what an OEM needs.
            FileError: The file cannot be written.
        """
        check_type("path", path, PATH, "a file name")
        check_type("samples", samples, Integral | None, "a whole number")
        check_type("step", step, Real | None, "a number")
        check_type("centre", centre, str | None, "a body's name")
        if samples is not None and step is not None:
            raise OptionError("give samples or step, not both")
        times = None if samples is None and step is None else even_times(self, samples, step)
        for caution in export(self, path, times, centre, frame):
            warnings.warn(caution, QuscpWarning, stacklevel=2)

    def at(self, time: ArrayLike | date, phase: str | None = None) -> dict[str, Any]:
        """Every state, control and output series by name, at any time in the span.

        States are integrated from the nodes, not interpolated.

        Args:
            time: A time or an array of times, in the declared unit. The ends are included. A model
                with a calendar also takes dates in TDB: ISO text, `datetime` or `datetime64`.
            phase: The phase that is meant on a boundary; by default, the later one.

        Raises:
            OptionError: A time is outside the span.
        """
        times = _times(self, time)
        check_type("phase", phase, str | None, "a phase's name")
        sampled = sample(self, times.ravel(), phase)
        found = {}
        for group in ("states", "controls", "outputs"):
            for name, series in sampled[group].items():
                if "values" in self.data[group][name]:
                    shaped = np.reshape(series, times.shape + np.shape(series)[1:])
                    found[name] = float(shaped) if shaped.ndim == 0 else shaped
        return found


def _times(result: Record, value: ArrayLike | date) -> Array:
    try:
        given = np.asarray(value)
        if given.dtype.kind == "M":
            given = given.astype("datetime64[us]").astype(object)
        first = given.flat[0] if given.size else None
        if not (isinstance(first, date) or (isinstance(first, str) and is_date_text(first))):
            return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise OptionError("a time is a number, or an array of numbers") from None
    if (calendar := calendar_of(result)) is None:
        raise OptionError("this model's time has no calendar dates, so a time is a number")
    try:
        times = calendar.times(np.reshape([seconds_of(it) for it in given.flat], given.shape))
    except ValueError as error:
        raise OptionError(str(error)) from None
    # A date as the result itself gives it is rounded, so one at an end may lie just outside.
    inside = np.clip(times, result.time.min(), result.time.max())
    return np.where(np.abs(times - inside) * calendar.unit <= _ROUNDED_DATE, inside, times)


def load_result(path: str | PathLike[str]) -> Result:
    """Read a result file and check its structure. Nothing in it is run.

    Args:
        path: A file from `Result.save` or `quscp solve --out`, of this or an earlier release.

    Raises:
        FileError: The file cannot be read, is damaged, or is of a newer format.
    """
    check_type("path", path, PATH, "a file name")
    return Result(read_record(path).data)

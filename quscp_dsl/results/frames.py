"""Tables as pandas data frames. pandas is optional, and is imported only here."""

from typing import Any

from quscp_dsl.core.errors import QuscpError


class MissingLibraryError(QuscpError, ImportError):
    """An optional library is not installed."""


def data_frame(columns: dict[str, Any], units: dict[str, str], index: list[str]) -> Any:
    """A frame of `columns`, indexed by those named in `index`, with `units` in its `attrs`."""
    try:
        import pandas
    except ImportError:
        raise MissingLibraryError("to_dataframe() needs pandas: run `pip install pandas`") from None
    frame = pandas.DataFrame(columns).set_index(index)
    frame.attrs["units"] = units
    return frame

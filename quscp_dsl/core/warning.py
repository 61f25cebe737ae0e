"""The category of the package's Python warnings."""


class QuscpWarning(UserWarning):
    """A result needs a second look, as when a limit is broken between the nodes.

    Each is also in `Result.warnings`. To make them errors, call
    `warnings.simplefilter("error", quscp_dsl.QuscpWarning)`.
    """

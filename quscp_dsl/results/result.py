"""The former name of `Record`."""

from quscp_dsl.results.record import Record as Result

__all__ = ["Result"]

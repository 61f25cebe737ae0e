"""The former home of `python_process`."""

from quscp_dsl.core.process import python_process

__all__ = ["python_process"]

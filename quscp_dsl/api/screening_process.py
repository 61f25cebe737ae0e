"""A process that screens starts for another."""

from quscp_dsl.api.screening import screened_job
from quscp_dsl.core.processes.worker import serve

if __name__ == "__main__":
    serve(screened_job)

"""Opening and closing Ocean's clients."""

import threading
from contextlib import suppress
from typing import Any

from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries
from quscp_dsl.backends.qubo.samplers.cloud.guard import metered_by_caller

ANSWER_SECONDS = 1800.0  # Ocean's own default is to wait for ever
_CLOSING_SECONDS = 0.5  # the longest wait for clients to close; a stopped run must end soon


def connect(sampler_class: Any, solve_seconds: float = 0.0, **config: Any) -> Any:
    """One of Ocean's samplers, for jobs of `solve_seconds`. Looking up a solver costs nothing.

    Ocean's HTTP layer would send a job again after a TLS error, up to ten times and unseen by the
    meter, so `http_retry_other` is 0 whatever the user's configuration says.
    """
    with metered_by_caller():
        return with_retries(
            lambda: sampler_class(
                defaults={"polling_timeout": ANSWER_SECONDS + solve_seconds},
                http_retry_other=0,
                **config,
            )
        )


def disconnect(*clients: Any) -> None:
    """Close Ocean's `clients`. Their own `close` waits for a request in flight, even on Ctrl-C."""

    def close_all() -> None:
        for client in clients:
            with suppress(AttributeError, TypeError):  # its constructor failed, or it has no jobs
                client.close(wait=False)

    closing = threading.Thread(target=close_all, daemon=True)
    closing.start()
    closing.join(_CLOSING_SECONDS)

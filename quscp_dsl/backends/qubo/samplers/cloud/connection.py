"""Opening and closing Ocean's clients."""

import threading
from typing import Any

from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries

ANSWER_SECONDS = 1800.0  # Ocean's own default is to wait for ever


def connect(sampler_class: Any, solve_seconds: float = 0.0, **config: Any) -> Any:
    """One of Ocean's samplers, for jobs of `solve_seconds`. Looking up a solver costs nothing."""
    return with_retries(
        lambda: sampler_class(
            defaults={"polling_timeout": ANSWER_SECONDS + solve_seconds}, **config
        )
    )


def disconnect(*clients: Any) -> None:
    """Close Ocean's `clients`. Their own `close` waits for a request in flight, even on Ctrl-C."""

    def close_all() -> None:
        for client in clients:
            if hasattr(client, "_download_answer_executor"):  # it was made whole
                client.close(wait=False)

    closing = threading.Thread(target=close_all, daemon=True)
    closing.start()
    closing.join(2.0)

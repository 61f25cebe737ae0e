"""Keep Ocean's clients on the loopback interface."""

ENDPOINT_VARIABLES = (
    "DWAVE_API_ENDPOINT",
    "DWAVE_LEAP_API_ENDPOINT",
    "DWAVE_METADATA_API_ENDPOINT",
)


def pin_endpoints(monkeypatch, port):
    """The environment wins over any configuration file that a test may write."""
    for name in ENDPOINT_VARIABLES:
        monkeypatch.setenv(name, f"http://127.0.0.1:{port}/")

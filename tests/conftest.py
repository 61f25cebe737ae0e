"""What holds in every test and, through the environment, in every process that a test starts."""

import os
import signal
import socket
from collections.abc import Iterator

import pytest
from support.ocean import pin_endpoints

# These are read when NumPy and Matplotlib are imported, which is before any fixture runs.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
os.environ["MPLBACKEND"] = "Agg"
# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def isolated_user(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Hide the user's D-Wave account and cache, so that no test can spend or spoil anything."""
    folder = tmp_path_factory.mktemp("user")
    empty_config = folder / "dwave.conf"
    empty_config.touch()
    with pytest.MonkeyPatch.context() as patch, socket.socket() as dead_end:
        for name in [name for name in os.environ if name.startswith("DWAVE_")]:
            patch.delenv(name)
        patch.setenv("DWAVE_CONFIG_FILE", str(empty_config))
        # A test that sets a token of its own reaches this port, which refuses, and not D-Wave.
        dead_end.bind(("127.0.0.1", 0))
        pin_endpoints(patch, dead_end.getsockname()[1])
        patch.setenv("QUSCP_CACHE_DIR", str(folder / "cache"))
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        yield

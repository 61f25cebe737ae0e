"""`python -m quscp_dsl` is the `quscp` command."""

import sys

from quscp_dsl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

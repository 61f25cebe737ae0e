"""The `quscp` command."""

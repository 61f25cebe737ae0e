"""The Python interface: what `quscp_dsl` exports, and what the command is built on."""

from quscp_dsl.api.solving import (
    compile_file,
    compile_text,
    compiled,
    solve,
    solve_on,
    solve_quietly,
)

__all__ = ["compile_file", "compile_text", "compiled", "solve", "solve_on", "solve_quietly"]

"""Kernels that a solve does not need: each is compiled, and cached, when it is first asked for."""

"""The rules that a schedule must obey whatever the dynamics do, and rounding under them."""

"""D-Wave's solvers, through Ocean's own clients and configuration."""

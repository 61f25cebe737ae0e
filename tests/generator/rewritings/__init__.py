"""Changes to a model that must not change its answer."""

from generator.rewritings import equations, notation, phases, statements, tables, when  # noqa: F401

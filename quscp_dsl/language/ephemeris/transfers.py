"""Transfers are guessed by `transcription.orbits`, which needs nothing from the language."""

from quscp_dsl.language.model import Model


def with_transfer_guesses(model: Model) -> Model:
    return model

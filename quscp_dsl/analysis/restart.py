"""Starting from a saved result: as a guess, or to resume it. No option is taken from the file."""

from typing import Any

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.errors import FileError, OptionError
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import Row
from quscp_dsl.options import Options
from quscp_dsl.results.record import Record
from quscp_dsl.results.si import saved_mesh, saved_overrides, saved_trajectory
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.trajectory import Trajectory

_MUST_AGREE = ("backend", "method", "segments")
_SAME_STEPS = ("auto", "clarabel")  # back ends that go on with each other's runs


def guess_from(result: Record, instance: Instance) -> Trajectory:
    """The result's variables, by name; any that it lacks are guessed as usual."""
    found = saved_trajectory(result, instance)
    if found is None:
        usual = Guesser(Formulation(instance, instance.model.exact)).guess(
            0, saved_mesh(result), 0
        )[0]
        found = saved_trajectory(result, instance, usual)
    if found is None:
        raise OptionError(
            "the guess has no state, control or free variable in common with the model"
        )
    return found


def saved_history(result: Record, instance: Instance, options: Options) -> list[Row]:
    """The history to go on from, once it is sure that the result is of this same run."""
    data = result.data
    if data.get("model", {}).get("text") != instance.model.text:
        raise OptionError("cannot resume: the result is of another model text; use --guess instead")
    if (data["model"].get("files") or {}) != instance.model.files:
        raise OptionError("cannot resume: a table or data file has changed; use --guess instead")
    if saved_overrides(result) != instance.overrides:
        raise OptionError("cannot resume: the result has other --set values; use --guess instead")
    for name in _MUST_AGREE:
        before, now = data.get("options", {}).get(name), getattr(options, name)
        if before != now and not (before in _SAME_STEPS and now in _SAME_STEPS):
            raise OptionError(
                f"cannot resume: the result was made with --{name} {before}, not {now}; "
                "give the same options, or use --guess"
            )
    if not all(isinstance(row.get("seconds"), int | float) for row in result.history):
        raise FileError("cannot resume: the result's history is damaged; use --guess instead")
    return result.history


def saved_state(result: Record) -> dict[str, Any] | None:
    """The solver's state in an unfinished result, or None if it holds none that can be used.

    The first release laid out the variables of a model with phases otherwise. Its states have no
    `layout` key, and such a run goes on from the result's trajectory instead.
    """
    saved = result.data.get("resume")
    return None if result.phases and not _has_layout(saved) else saved or None


def _has_layout(saved: Any) -> bool:
    return isinstance(saved, dict) and ("layout" in saved or any(map(_has_layout, saved.values())))


def resume_into(driver: Driver, result: Record) -> None:
    if saved := saved_state(result):
        try:
            driver.restore(saved)
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as fault:
            raise FileError(
                "cannot resume: the result's saved state is damaged or from another version; "
                "use --guess instead"
            ) from fault

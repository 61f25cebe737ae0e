"""The grid that a solve starts on."""

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.engine.mesh.budget import most_segments
from quscp_dsl.engine.mesh.settings import ADAPTATION
from quscp_dsl.options import Options
from quscp_dsl.options.general import MAX_SEGMENTS
from quscp_dsl.transcription.events.phases import even_mesh, phase_count
from quscp_dsl.transcription.trajectory import uniform_mesh


def first_mesh(instance: Instance, options: Options) -> Array:
    """The grid that a solve starts on. `segments` is for each phase, unless it has its own."""
    if not (phases := instance.model.phases):
        return uniform_mesh(options.segments)
    usual = [options.segments] * len(phases.each)
    if not options.segments_are_given:
        usual = _automatic_counts(instance, options)
    own = (None if options.segments_are_the_users else phase.segments for phase in phases.each)
    counts = [segments or default for segments, default in zip(own, usual, strict=True)]
    if sum(counts) + len(counts) - 1 > MAX_SEGMENTS:
        raise OptionError(
            f"{len(counts)} phases make {sum(counts)} segments and {len(counts) - 1} boundaries, "
            f"and the limit is {MAX_SEGMENTS}; use fewer segments"
        )
    return even_mesh(counts)


def _automatic_counts(instance: Instance, options: Options) -> list[int]:
    """The first number of segments of each phase, where none is given.

    A phase without controls only coasts. Its flow is integrated exactly however long the segments
    are, so it needs only a few, provided that refinement can add nodes where a limit is broken.
    """
    count = phase_count(instance)
    steered = {phase for control in instance.model.controls for phase in control.phases}
    coasts = set(range(count)) - steered if most_segments(options) else set()
    in_coast = max(ADAPTATION.coasting_segments // count, ADAPTATION.least_in_coast)
    left = (ADAPTATION.first_segments - in_coast * len(coasts)) // max(count - len(coasts), 1)
    usual = min(max(left, ADAPTATION.least_in_phase), options.segments)
    return [min(in_coast, usual) if phase in coasts else usual for phase in range(count)]

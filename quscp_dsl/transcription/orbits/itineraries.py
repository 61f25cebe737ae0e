"""From a few numbers, the *genes*, to the craft's state at the ends of every phase, and a merit.

The genes are each in 0 .. 1. They give the free variables, the velocities that are left open, and
the revolutions of each leg. A leg without thrust between two known positions is a Lambert arc, one
with thrust is a shape in elements, and one whose end is not known is a coast. The model's own end
conditions and objective are then evaluated on those states, so a launcher's curve, a flyby or a
capture burn counts just as it is written. Many candidates are evaluated at once, on the last axis.
"""

from dataclasses import dataclass, field

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.orbits import kepler
from quscp_dsl.transcription.orbits.conditions import Conditions, least_step, pattern_of
from quscp_dsl.transcription.orbits.craft import Craft
from quscp_dsl.transcription.orbits.genes import Genes
from quscp_dsl.transcription.orbits.lambert import arc_count, lambert
from quscp_dsl.transcription.orbits.route import Leg
from quscp_dsl.transcription.orbits.settings import SHAPE, SURVEY
from quscp_dsl.transcription.orbits.shapes import Shape, shape

_TURN = 2 * np.pi


@dataclass
class Itineraries:
    """Candidates for a mission. The last axis of each array runs over them."""

    genes: Array
    frees: Array
    times: Array  # of the boundaries, in the craft's frame
    states: Array  # (points, states and integrals), in SI
    arcs: Indices  # (legs,) the number of a Lambert arc, or the whole turns of a shape
    revolutions: Array  # (phases,)
    violations: Array  # a sum of scaled distances
    costs: Array = field(init=False)
    # By the number of the leg, with the fractions of the span at its nodes.
    shapes: dict[int, tuple[Array, Shape]] = field(default_factory=dict)


class Planner:
    """Evaluates genes for one craft."""

    def __init__(self, craft: Craft, genes: Genes) -> None:
        self.craft, self.genes = craft, genes
        form, route, motion = craft.form, craft.route, craft.motion
        width, places = form.program.width, route.places
        sizes = np.ones(form.ends.kernel.inputs)
        sizes[2 * width :][: form.program.frees] = craft.sizes[width:]
        sizes[2 * width + np.arange(form.user_frees)] = genes.sizes
        sizes[list(places)] = craft.sizes[[state for _, state in places.values()]]
        orbital = np.append(motion.position, motion.velocity)
        is_other, is_control = np.zeros((2, len(sizes)), dtype=bool)
        is_other[[it for it, (_, state) in places.items() if state not in orbital]] = True
        is_control[: 2 * width] = is_control[width + form.size :] = True
        is_control[list(places)] = False
        is_helper = np.zeros(len(sizes), dtype=bool)
        self._helpers = 2 * width + form.user_frees + np.arange(form.program.helper_frees.outputs)
        is_helper[self._helpers] = True

        self._loose_inputs = {
            index: (point, state)
            for index, (point, state) in places.items()
            if state in motion.velocity and route.owners[point] in genes.loose_points
        }
        self._loose = np.array([*self._loose_inputs, *(2 * width + genes.loose)], dtype=np.intp)
        self._loose_bounds = tuple(
            np.append(np.full(len(self._loose_inputs), side * np.inf), bounds[width + genes.loose])
            for side, bounds in ((-1, form.least), (1, form.most))
        )
        blocks, ignored = form.program.end_blocks, is_other | is_control | is_helper
        self._mendable = Conditions(
            form.ends,
            blocks,
            1,
            sizes,
            lambda _, used: used[self._loose].any() and not used[ignored].any(),
        )
        self._all = Conditions(
            form.ends,
            blocks,
            1,
            sizes,
            lambda block, used: not used[is_control | is_other & (block.cone == "zero")].any(),
        )
        # A miss that is left has used up the loose frees' room, so they do not measure it.
        used = pattern_of(form.ends, len(sizes))
        beside_states = np.asarray(used[used[:, list(places)].any(axis=1)].any(axis=0))
        exhausted = [it for it in 2 * width + genes.loose if beside_states[it]]
        self._all_inputs = np.setdiff1d(np.flatnonzero(used.any(axis=0)), exhausted)
        self._stocks = np.array(
            [it for it in craft.spent if np.isnan(form.first[it])], dtype=np.intp
        )
        ignored[self._stocks], stock_sizes = False, sizes.copy()
        stock_sizes[self._stocks] = self._plenty = 1e6 * sizes[self._stocks]
        self._on_stocks = Conditions(
            form.ends,
            blocks,
            1,
            stock_sizes,
            lambda _, used: used[self._stocks].any() and not used[ignored].any(),
        )

    @np.errstate(all="ignore")
    def evaluate(self, genes: Array, is_fine: bool = False) -> Itineraries:
        """The candidates with these (genes, candidates). `is_fine` makes shapes fit for a guess."""
        craft, count = self.craft, genes.shape[1]
        route, frees = craft.route, self.genes.frees(genes)
        times = craft.form.instance.phase_times(frees) / craft.frame.time
        centres, radii = route.pinned(frees)
        found = Itineraries(
            genes.copy(),
            frees,
            times,
            np.where(np.isnan(centres), craft.usual[:, :, None], centres),
            np.zeros((len(route.legs), count), dtype=np.intp),
            np.zeros((len(times) - 1, count)),
            np.maximum(-np.diff(times, axis=0), 0.0).sum(axis=0),
        )
        self._follow_coasts(found, centres, radii)
        self._mend(found, centres, radii)
        self._fill_stocks(found)
        self._follow_thrust(found, is_fine)
        inputs = route.inputs(found.states, found.frees)
        for _ in range(2 * bool(len(self._helpers))):  # one helper may stand for a sum of others
            helpers = craft.form.instance.function(craft.form.program.helper_frees)
            inputs[self._helpers] = helpers.value(inputs)
        found.costs = craft.form.ends.value(inputs)[0]
        found.violations += self._all.distances(inputs, 0.0, self._all_inputs)
        return found

    def _follow_coasts(self, found: Itineraries, centres: Array, radii: Array) -> None:
        """Set the orbit at the ends of each leg, and at the points within those that coast."""
        craft, route = self.craft, self.craft.route

        def choose_velocity(point: int) -> None:
            position = craft.orbit_at(found.states, point)[0]
            chosen = self.genes.velocity(found.genes, point, position, centres, radii)
            craft.set_orbit(found.states, point, position, chosen)

        assert route.first_point is not None
        choose_velocity(route.first_point)
        has_coasted = False  # to the start of the present leg, so that its velocity is settled
        for number, leg in enumerate(route.legs):
            first, last = leg.points
            if route.owners[first] == first:
                choose_velocity(first)
                has_coasted = False
            if craft.is_shaped(leg):
                choose_velocity(last)
                has_coasted = False
                continue
            position, velocity = craft.orbit_at(found.states, first)
            if leg.is_aimed:
                leaving = self._lambert(found, number, leg)
                found.violations += has_coasted * kepler.length(leaving - velocity)
                craft.set_orbit(found.states, first, position, leaving)
            self._coast(found, first, leg.phases)
            has_coasted = True
        self._coast(found, route.first_point, range((route.first_point + 1) // 2))

    def _lambert(self, found: Itineraries, number: int, leg: Leg) -> Array:
        """The velocity at the leg's start. An arc that does not exist loses one revolution."""
        start, end = (self.craft.orbit_at(found.states, it)[0] for it in leg.points)
        duration = found.times[leg.phases.stop] - found.times[leg.phases.start]
        arcs = self.genes.choice(found.genes, number, arc_count(start, end, duration), bias=2.0)
        velocity = lambert(start, end, duration, arcs)[0]
        if (lost := np.isnan(velocity[0]) & (arcs > 0)).any():
            arcs[lost] = np.maximum(arcs[lost] - 2, 0)
            velocity[:, lost] = lambert(start[:, lost], end[:, lost], duration[lost], arcs[lost])[0]
        found.arcs[number] = arcs
        return velocity

    def _coast(self, found: Itineraries, origin: int, phases: range) -> None:
        """Fill in the points of these phases from the orbit at the point `origin`."""
        craft = self.craft
        position, velocity = craft.orbit_at(found.states, origin)
        motion = np.maximum(2 / kepler.length(position) - (velocity**2).sum(axis=0), 0.0) ** 1.5
        for phase in phases:
            found.revolutions[phase] = motion * np.diff(found.times, axis=0)[phase] / _TURN
            point = 2 * phase + (2 * phase >= origin)
            elapsed = found.times[(point + 1) // 2] - found.times[(origin + 1) // 2]
            craft.set_orbit(found.states, point, *kepler.coasted(position, velocity, elapsed))

    def _mend(self, found: Itineraries, centres: Array, radii: Array) -> None:
        """Move the open velocities and the frees that place nothing, to meet the end conditions."""
        craft, genes, width = self.craft, self.genes, self.craft.form.program.width
        if len(self._loose):
            inputs = self._mendable.mended(
                craft.route.inputs(found.states, found.frees),
                0.0,
                self._loose,
                (self._loose_bounds[0], self._loose_bounds[1]),
                SURVEY.mending_steps,
            )
            found.frees[genes.loose] = inputs[2 * width + genes.loose]
            for index, place in self._loose_inputs.items():
                found.states[place] = inputs[index]
        self._match_jumps(found)
        genes.store_frees(found.genes, found.frees)
        for point in genes.loose_points:
            position, velocity = craft.orbit_at(found.states, point)
            craft.set_orbit(found.states, point, position, velocity)
            genes.store_velocity(found.genes, point, position, velocity, centres, radii)

    def _match_jumps(self, found: Itineraries) -> None:
        """Choose the frees of each jump such as `v = v + impulse` to join the two legs."""
        craft, form, loose = self.craft, self.craft.form, self.genes.loose
        velocity, sizes = craft.motion.velocity, self.genes.sizes[loose]
        for point in craft.computed_jumps:
            assert form.jumps
            wanted = found.states[point + 1, velocity] - found.states[point, velocity]
            fractions = np.full(wanted.shape[1], craft.route.fractions[point])
            for steps_left in reversed(range(SURVEY.mending_steps * bool(len(loose)) + 1)):
                inputs = craft.node_inputs(found.states[point], found.frees)
                miss = wanted - form.jumps.value(inputs, fractions)[velocity]
                if steps_left:
                    columns = form.program.width + loose
                    slopes = form.jumps.dense_jacobian(inputs, fractions)[:, velocity][..., columns]
                    moved = found.frees[loose] + (least_step(slopes * sizes, miss.T) * sizes).T
                    found.frees[loose] = moved.T.clip(form.least[columns], form.most[columns]).T
            found.violations += kepler.length(miss) / craft.frame.speed

    def _fill_stocks(self, found: Itineraries) -> None:
        """Start with as much of a state that thrust uses up, such as mass, as the model allows."""
        form, stocks = self.craft.form, self._stocks
        if len(stocks):
            inputs = self.craft.route.inputs(found.states, found.frees)
            inputs[stocks] = self._plenty[:, None]
            bounds = form.least[stocks], form.most[stocks]
            most = self._on_stocks.mended(inputs, 0.0, stocks, bounds, SURVEY.mending_steps)[stocks]
            is_limited = most < self._plenty[:, None]
            found.states[0, stocks] = np.where(is_limited, most, found.states[0, stocks])

    def _follow_thrust(self, found: Itineraries, is_fine: bool) -> None:
        """Shape the thrust legs, and carry the other states, such as mass, through the phases."""
        craft, form = self.craft, self.craft.form
        starts = {leg.phases.start: it for it, leg in enumerate(craft.route.legs)}
        spent, others = np.zeros_like(found.revolutions), craft.others
        for phase, thruster in enumerate(craft.thrusters):
            first, last = 2 * phase, 2 * phase + 1
            if phase:
                found.states[first, others] = self._after_jump(found, first)[others]
            if phase in starts and craft.is_shaped(leg := craft.route.legs[starts[phase]]):
                spent[leg.phases] = self._shape(found, starts[phase], leg, is_fine)
            if not len(others):
                continue
            idle, full = thruster.rates(craft.node_inputs(found.states[first], found.frees))
            duration = (found.times[phase + 1] - found.times[phase]) * craft.frame.time
            change = idle * duration
            if thruster.has_thrust:
                # The time at full thrust that gives this Δv, while the acceleration grows.
                growth = craft.growth + 1e-9
                speed = -np.expm1(-growth * spent[phase]) / growth * craft.frame.speed
                burn = speed / kepler.length(full[craft.motion.velocity])
                change += full * burn
                found.violations += thruster.is_limited * np.maximum(burn / duration - 1, 0.0)
            found.states[last, others] = (found.states[first] + change)[others]
        stocks = found.states[-1, craft.spent]
        lacking = np.maximum(form.least[craft.spent, None] - stocks, 0.0)
        found.violations += (lacking / craft.sizes[craft.spent, None]).sum(axis=0)

    def _after_jump(self, found: Itineraries, point: int) -> Array:
        """The states at the start of a phase, from those at the end of the one before."""
        craft, form = self.craft, self.craft.form
        states = found.states[point - 1].copy()
        if form.jumps and form.instance.model.phases:
            frees = craft.with_freed(found.frees, found.states)
            fractions = np.full(states.shape[1], craft.route.fractions[point - 1])
            gains = form.jumps.value(craft.node_inputs(states, frees), fractions)
            states[: len(gains)] += gains
        return states

    def _shape(self, found: Itineraries, number: int, leg: Leg, is_fine: bool) -> Array:
        """Shape one leg, and fill in its inner points. Returns the Δv of each of its phases."""
        craft, phases = self.craft, leg.phases
        first, last = (kepler.elements_of(*craft.orbit_at(found.states, it)) for it in leg.points)
        times = found.times[phases.start : phases.stop + 1] - found.times[phases.start]
        # The longitude gains about as much as on some orbit between those at the two ends.
        least, most = (it(first[0], last[0]) * times[-1] for it in (np.minimum, np.maximum))
        gain = (last[5] - first[5]) % _TURN
        fewest = np.maximum(np.floor((least - gain) / _TURN + 0.25), 0.0)
        counts = np.maximum(np.ceil((most - gain) / _TURN - 0.25) - fewest, 0.0) + 1
        counts = np.nan_to_num(counts, nan=1.0).astype(np.intp)
        turns = np.nan_to_num(fewest) + self.genes.choice(found.genes, number, counts)
        last[5], found.arcs[number] = first[5] + gain + _TURN * turns, turns

        inputs = craft.node_inputs(found.states[leg.points[0]], found.frees)
        node_times, limits, fractions, ends = [], [], [], [0]
        for own, phase in enumerate(phases):
            thruster, duration = craft.thrusters[phase], times[own + 1] - times[own]
            shares = np.linspace(0.0, 1.0, 1 + craft.shape_segments(phase, is_fine))
            limit = np.full(len(duration), np.inf if thruster.has_thrust else 0.0)
            if thruster.has_thrust and thruster.is_limited:
                limit = kepler.length(thruster.rates(inputs)[1][craft.motion.velocity])
            node_times.append(times[own] + shares[:, None] * duration)
            limits.append(np.tile(limit * craft.frame.time / craft.frame.speed, (len(shares), 1)))
            fractions.append(np.interp(shares, (0, 1), craft.route.fractions[2 * phase :][:2]))
            ends.append(ends[-1] + len(shares))
        passes = SHAPE.guess_passes if is_fine else SHAPE.survey_passes
        path = shape(first, last, np.vstack(node_times), np.vstack(limits), craft.growth, passes)
        found.shapes[number] = np.concatenate(fractions), path
        found.violations += SURVEY.excess_weight * path.excess / (path.spent[-1] + 1e-9)
        lasts = np.array(ends[1:]) - 1
        for phase, node in zip(phases[:-1], lasts, strict=False):
            craft.set_orbit(found.states, 2 * phase + 1, *kepler.state_of(path.elements[:, node]))
        found.revolutions[phases] = (path.elements[5, lasts] - path.elements[5, ends[:-1]]) / _TURN
        return path.spent[lasts] - path.spent[ends[:-1]]

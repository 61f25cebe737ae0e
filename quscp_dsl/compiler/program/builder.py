"""A model as a smooth program with cones, in which each function sees one node or the ends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import sympy

from quscp_dsl.compiler.compiled import Block, Program, Statement
from quscp_dsl.compiler.path_limits import window_of
from quscp_dsl.compiler.phases.axis import PhaseSet
from quscp_dsl.compiler.program.angles import inside_waves, only_periodic
from quscp_dsl.compiler.program.cones import ConeRows, ConeWriter
from quscp_dsl.compiler.program.nonsmooth import (
    as_abs,
    nonsmooth_conditions,
    relaxable_terms,
    swings,
)
from quscp_dsl.compiler.program.phase_inputs import PhaseInputs, branches_of
from quscp_dsl.compiler.program.time_sums import TimeSums
from quscp_dsl.compiler.symbols import FRACTION, ModelSymbols
from quscp_dsl.core.holds import Hold
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.model import Model, Relation
from quscp_dsl.language.walk import parts_of, replaced, slope_of, symbols_of

_CONE_ORDER = {"zero": 0, "positive": 1, "norm": 2}
_SEGMENT_LENGTH = sympy.Symbol("segment_length", real=True)  # a signal of the path rows
Rows = tuple[Block, tuple[sympy.Expr, ...]]


def build_programs(
    model: Model, symbols: ModelSymbols, is_positive: Callable[[sympy.Expr], bool]
) -> tuple[Program, Program | None]:
    """The exact program, and the relaxed one if the dynamics have nonsmooth terms to relax."""
    exact = _ProgramBuilder(model, symbols, is_positive)
    if not exact.nonsmooth:
        return exact.finish(), None
    exact.add_corner_rows()
    relaxed = _ProgramBuilder(model, symbols, is_positive)
    relaxed.relax_nonsmooth_terms()
    return exact.finish(), relaxed.finish()


class _ProgramBuilder:
    def __init__(
        self, model: Model, symbols: ModelSymbols, is_positive: Callable[[sympy.Expr], bool]
    ) -> None:
        self.model, self.symbols = model, symbols
        self.helper_controls: dict[sympy.Symbol, sympy.Expr] = {}
        self.helper_frees: dict[sympy.Symbol, sympy.Expr] = {}
        self.ties: dict[sympy.Symbol, sympy.Symbol] = {}
        self.slacks: dict[sympy.Expr, sympy.Expr] = {}
        self.control_phases = {  # a sloped control stands still where its slope is pinned
            symbol: control.phases
            for control in model.controls
            for symbol in control.slopes or control.symbols
        }
        self.tests = symbols.axis.tests
        self.path: list[Rows] = []
        self.ends: list[Rows] = []
        self.writer = ConeWriter(set(symbols.params), is_positive, self._new_helper)
        self.rates = [
            self._local(symbols.rate_on_grid(rate), statement)
            for rate, statement in zip(symbols.time_rates, symbols.rate_statements, strict=True)
        ]
        count = len(symbols.states)
        movers = set(symbols.states), {*symbols.controls, *symbols.slopes.values()}, self.tests
        shared = as_abs(relaxable_terms(self.rates[:count], self.rates[count:], *movers))
        self.rates = [replaced(rate, shared) for rate in self.rates]
        self.nonsmooth = relaxable_terms(self.rates[:count], self.rates[count:], *movers)

    def relax_nonsmooth_terms(self) -> None:
        for term in self.nonsmooth:
            slack, phases = self._new_helper(term), self._phases_of(term)
            self.slacks[term] = slack
            for below in (term, *self._swings(term)):
                self._add(self.writer.above(slack, below), self._home_of(term), phases=phases)
            self.control_phases[slack] = phases
        self.rates = [replaced(rate, self.slacks) for rate in self.rates]

    def add_corner_rows(self) -> None:
        for term in self.nonsmooth:
            for rows in nonsmooth_conditions([term, *self._swings(term)]):
                block = Block("zero", len(rows), self._home_of(term), NO_UNIT, is_nonsmooth=True)
                self.path.append((replace(block, phases=self._phases_of(term)), rows))

    def _phases_of(self, term: sympy.Expr) -> PhaseSet:
        return self.symbols.axis.phases_of_parts(self.rates)[term] if self.tests else ()

    def _swings(self, term: sympy.Expr) -> list[sympy.Expr]:
        return swings(
            term,
            dict(zip(self.symbols.states, self.rates, strict=False)),
            [*self.symbols.controls, *self.symbols.slopes.values()],
        )

    def finish(self) -> Program:
        symbols, axis = self.symbols, self.symbols.axis
        for index, constraint in enumerate(self.model.constraints):
            statement = Statement(constraint.text, constraint.location, constraint.label)
            phases = () if constraint.phase is None else (constraint.phase,)
            like = Block("zero", 0, statement, NO_UNIT, window=window_of(self.model, index))
            for position, relation in enumerate(constraint.relations):
                self._add_relation(relation, replace(like, relation=(index, position)), phases)
        jumps = self._jumps()
        cost, rises = self._cost(), self._add_slopes()
        sums = [sample.symbol for sample in symbols.samples]
        running = [*symbols.integrals, *sums, *rises]
        rates = [*self.rates, *[sympy.S.Zero] * len(sums), *rises.values()]
        controls = [*symbols.controls, *self.helper_controls, *symbols.slopes.values()]
        node = [*symbols.states, *running, *controls]
        # The own symbol of an integral or a sum is the last value of the running one.
        last = {own: final for own, final in symbols.final.items() if final not in sums}
        last |= {total: total for total in running}
        at_ends = [
            end.get(symbol, sympy.Dummy()) for end in (symbols.initial, last) for symbol in node
        ]
        self.path.sort(key=_cone_order)
        path_rows = [(row, block.phases) for block, rows in self.path for row in rows]
        of_node: dict[str, list[tuple[sympy.Expr, PhaseSet]]] = {
            "rates": [(rate, ()) for rate in rates],
            "path": path_rows,
            "jumps": [(gain, ()) for gain in jumps],
            "helpers": [(meaning, ()) for meaning in self.helper_controls.values()],
            "samples": [(sample.expression, ()) for sample in symbols.samples],
            "anchor": [(symbols.clock.anchor.time, ())] if symbols.clock else [],
        }
        sums_of_times = TimeSums(axis.times if axis.has_many_phases else (), symbols.frees)
        shortened = sums_of_times.shortened
        cost, durations = sums_of_times.shortened_cost(cost), list(map(shortened, axis.durations))
        self.ends = [(block, tuple(map(shortened, rows))) for block, rows in self.ends]
        local, local_frees, phase_frees = self._in_phases(of_node, sums_of_times)
        frees = [*symbols.frees, *self.helper_frees, *sums_of_times.meanings]
        at_ends += [*frees, *symbols.boundary_values]
        time = self.model.time
        tie = Block("zero", 1, Statement("the times of the phases", time.location), time.unit)
        self.ends += [(tie, (row,)) for row in sums_of_times.ties]
        self.ends.sort(key=_cone_order)
        end_rows = [row for _, rows in self.ends for row in rows]

        def kernel(
            rows: Iterable[sympy.Expr],
            inputs: list[sympy.Symbol],
            signals: Sequence[sympy.Symbol] = (),
            derivatives: bool = True,
        ) -> Kernel:
            return make_kernel(list(rows), inputs, symbols.params, FRACTION, derivatives, signals)

        clock, at_node = symbols.clock.signals if symbols.clock else [], node + local_frees
        everything = [*rates, *(row for row, _ in path_rows), cost, *end_rows, *jumps]
        everything += [sample.expression for sample in symbols.samples]
        held = {*symbols.held, *symbols.slopes.values()}
        has_held_slopes = not set(symbols.held).isdisjoint(symbols.slopes)
        sloped = [it for it in self.model.controls if it.slopes]
        before = [part for it in sloped for part in it.before or [sympy.nan] * len(it.slopes)]
        return Program(
            states=len(symbols.states),
            integrals=len(running),
            controls=len(controls),
            frees=len(frees),
            rates=kernel(local["rates"], at_node, clock),
            path=kernel(local["path"], at_node, [*clock, *[_SEGMENT_LENGTH] * has_held_slopes]),
            path_blocks=self._blocks(self.path, node + frees),
            ends=kernel([cost, *end_rows], at_ends),
            end_blocks=self._blocks(self.ends, at_ends),
            helper_controls=kernel(local["helpers"], at_node, clock, derivatives=False),
            helper_frees=kernel(self.helper_frees.values(), at_ends, derivatives=False),
            holds=tuple(Hold.ZERO_ORDER if it in held else Hold.FIRST_ORDER for it in controls),
            angle_controls=only_periodic(symbols.controls, everything),
            angle_states=inside_waves(symbols.states, everything),
            sample_terms=tuple(
                kernel([term], at_node, sample.columns)
                for term, sample in zip(local["samples"], symbols.samples, strict=True)
            ),
            sloped=tuple(symbols.controls.index(control) for control in symbols.slopes),
            jumps=kernel(local["jumps"], at_node) if jumps else None,
            control_phases=tuple(self.control_phases.get(control, ()) for control in controls),
            phase_frees=phase_frees,
            before=kernel(before, [], derivatives=False) if has_held_slopes else None,
            time_sums=kernel(sums_of_times.meanings.values(), symbols.frees, derivatives=False),
            durations=kernel(durations, frees),
            anchor_time=kernel(local["anchor"], local_frees, symbols.clock.anchor.signals)
            if symbols.clock
            else None,
        )

    def _in_phases(
        self, of_node: dict[str, list[tuple[sympy.Expr, PhaseSet]]], sums: TimeSums
    ) -> tuple[dict[str, list[sympy.Expr]], list[sympy.Symbol], tuple[tuple[int, ...], ...] | None]:
        """The functions of a node in the frees of its phase, those frees, and `phase_frees`.

        Each expression in `of_node` comes with the phases that it holds in, if not in all.
        """
        axis, frees = self.symbols.axis, [*self.symbols.frees, *self.helper_frees]
        if not self.symbols.has_phases:
            return {name: [it for it, _ in rows] for name, rows in of_node.items()}, frees, None
        split = {
            name: [branches_of(axis, row, phases, sums.shortened) for row, phases in rows]
            for name, rows in of_node.items()
        }
        every = [row for rows in split.values() for row in rows]
        inputs = PhaseInputs(axis, every, [*frees, *sums.meanings])
        joined = {name: [inputs.joined(row) for row in rows] for name, rows in split.items()}
        return joined, inputs.symbols, inputs.table

    def _jumps(self) -> list[sympy.Expr]:
        """What each state gains at the end of a phase; nothing if none ever does."""
        symbols, gains = self.symbols, []
        for state, statement in zip(symbols.states, symbols.rate_statements, strict=False):
            gains.append(self._local(symbols.in_fractions(symbols.jumps.get(state, 0)), statement))
        return gains if symbols.jumps else []

    def _add_slopes(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Each slope is a held control, and its integral must be the rise of its own control.

        A linear control has risen by the integral up to its node. A held one has also risen by
        slope * length of the segment that it is held on. No row then divides by a segment's length.
        Returns these integrals, with their rates.
        """
        symbols, rises = self.symbols, {}
        for control in self.model.controls:
            statement = Statement(f"the slope of {control.name}", control.location)
            for index, (symbol, slope) in enumerate(
                zip(control.symbols, control.slopes, strict=False)
            ):
                rise = sympy.Symbol(f"rise_{symbol}", real=True)
                rises[rise] = symbols.rate_on_grid(slope)
                start = control.before[index] if control.before else symbols.initial[symbol]
                ahead = _SEGMENT_LENGTH * rises[rise] if control.held else 0
                row = self._local(start + rise + ahead - symbol, statement)
                self.path.append((Block("zero", 1, statement, control.unit), (row,)))
        return rises

    def _cost(self) -> sympy.Expr:
        objective = self.model.objective
        if objective is None:
            return sympy.S.Zero
        cost = -objective.expression if objective.maximize else objective.expression
        smooth, definitions = self.writer.smoothed(cost)
        self._add(definitions, Statement(objective.text, objective.location))
        return smooth

    def _add_relation(self, relation: Relation, like: Block, phases: PhaseSet) -> None:
        if relation.sense == "<=" and (relation.left == -sympy.oo or relation.right == sympy.oo):
            return
        excess = self.symbols.on_grid(relation.left - relation.right, *phases)
        if self._varies(excess):
            slacks = {
                term: slack
                for term, slack in self.slacks.items()
                if self._is_free_in(slack, phases)
            }
            excess = replaced(self._local(excess, like.statement), slacks)
        earlier = set(self.helper_controls)
        if relation.sense == "=":
            pieces = [ConeRows("zero", (-excess,))]
        else:
            pieces = self.writer.at_most_zero(excess)
        self.control_phases |= dict.fromkeys(self.helper_controls.keys() - earlier, phases)
        like = replace(like, unit=relation.unit, sign=-1.0 if relation.flipped else 1.0)
        self._add(pieces, like.statement, like, phases)

    def _is_free_in(self, control: sympy.Expr, phases: PhaseSet) -> bool:
        """Whether a control is pinned in none of these phases, which are all if none is given."""
        own = self.control_phases[control]
        return not own or set(phases or range(len(self.tests) + 1)) <= set(own)

    def _add(
        self,
        pieces: list[ConeRows],
        statement: Statement,
        like: Block | None = None,
        phases: PhaseSet = (),
    ) -> None:
        helper = Block("zero", 0, statement, NO_UNIT)
        for piece in pieces:
            model = helper if like is None or piece.defines_helper else like
            block = replace(model, cone=piece.cone, size=len(piece.rows))  # type: ignore[arg-type]
            if self._varies(*piece.rows):
                self.path.append((replace(block, phases=phases), piece.rows))
            else:
                self.ends.append((block, piece.rows))

    def _varies(self, *expressions: sympy.Expr) -> bool:
        moving = {*self.symbols.moving, *self.helper_controls}
        return bool(symbols_of(*expressions) & moving)

    def _new_helper(self, meaning: sympy.Expr) -> sympy.Symbol:
        count = len(self.helper_controls) + len(self.helper_frees)
        helper = sympy.Symbol(f"helper{count}", real=True)
        (self.helper_controls if self._varies(meaning) else self.helper_frees)[helper] = meaning
        return helper

    def _local(self, expression: sympy.Expr, statement: Statement) -> sympy.Expr:
        """The expression with a free variable tied to each end value or integral that it uses."""
        for symbol in sorted(symbols_of(expression) & self.symbols.of_the_ends, key=str):
            if symbol not in self.ties:
                self.ties[symbol] = self._new_helper(symbol)
                self._add([ConeRows("zero", (self.ties[symbol] - symbol,))], statement)
        return replaced(expression, self.ties)

    def _home_of(self, term: sympy.Expr) -> Statement:
        index = next(i for i, rate in enumerate(self.rates) if term in parts_of([rate]))
        return self.symbols.rate_statements[index]

    def _blocks(self, found: list[Rows], inputs: list[sympy.Symbol]) -> tuple[Block, ...]:
        return tuple(
            block
            if block.window is not None or block.phases
            else replace(block, variable=self._lone_input(rows, inputs))
            for block, rows in found
        )

    def _lone_input(self, rows: tuple[sympy.Expr, ...], inputs: list[sympy.Symbol]) -> int | None:
        """The input's index, if the rows are just `±input + constant`."""
        used = symbols_of(*rows) - set(self.symbols.params)
        if len(rows) > 1 or len(used) != 1 or FRACTION in used:
            return None
        (symbol,) = used
        return inputs.index(symbol) if slope_of(symbol, rows[0]) in (1, -1) else None


def _cone_order(rows: Rows) -> int:
    return _CONE_ORDER[rows[0].cone]

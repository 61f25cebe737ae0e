"""Assemble a model from its statements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

from quscp_dsl.language.checks.consistency import check_consistency
from quscp_dsl.language.definitions.declarations import VARIABLE_KEYWORDS, Declarations
from quscp_dsl.language.definitions.deviations import with_deviations
from quscp_dsl.language.definitions.namespaces import namespaces
from quscp_dsl.language.definitions.params import Params
from quscp_dsl.language.definitions.table_statements import TableReader
from quscp_dsl.language.diagnostics.brackets import note_sizes_read_as_units
from quscp_dsl.language.diagnostics.minimax_hints import refuse_peak
from quscp_dsl.language.equations.solving import algebraic_range
from quscp_dsl.language.expressions.model_scope import ModelScope
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.model import Constraint, Dwell, Dynamics, Model, Objective, Variable
from quscp_dsl.language.phases.assembly import assembled
from quscp_dsl.language.phases.durations import guess_durations, is_duration_guess
from quscp_dsl.language.phases.flyby import with_exact_burns
from quscp_dsl.language.phases.outside import (
    constraints_by_phase,
    outputs_by_phase,
    without_repeats,
)
from quscp_dsl.language.phases.timing import Timing
from quscp_dsl.language.semantics.constraints import check_labels, constraint, with_range
from quscp_dsl.language.semantics.discrete import dwells, is_dwell
from quscp_dsl.language.semantics.equations import by_target, dynamics
from quscp_dsl.language.semantics.guesses import guesses
from quscp_dsl.language.semantics.model_options import model_options
from quscp_dsl.language.semantics.pruning import without_unused
from quscp_dsl.language.semantics.repetition import Repetition
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.resolve import words_in
from quscp_dsl.language.syntax.text import SourceText, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.algebra import Algebra
from quscp_dsl.language.values.value import Value


def build_model(
    source: SourceText,
    statements: list[Statement],
    text: str,
    files: Mapping[str, str],
    settings: Mapping[str, Sequence[float]],
) -> Model:
    """The checked model. `files` and `settings` are those of `parse`."""
    repetition = Repetition(source, statements, files, settings)
    statements = repetition.statements
    builder = _Builder(source, statements, files, settings)
    model = builder.model(text, fixed_params=set())
    if fixed_params := builder.scope.fixed_params:  # again, with those as constants throughout
        builder = _Builder(source, statements, files, settings)
        model = builder.model(text, fixed_params)
    deciding = tuple(sorted({*model.structural_params, *repetition.params}))
    model = replace(model, structural_params=deciding, statements=tuple(statements))
    model = with_exact_burns(without_unused(model, builder.scope))
    if not settings:  # other params may be set too, so their written values prove nothing
        check_consistency(model, builder.scope)
    return model


class _Builder:
    def __init__(
        self,
        source: SourceText,
        statements: list[Statement],
        files: Mapping[str, str],
        settings: Mapping[str, Sequence[float]],
    ) -> None:
        self.source, self.statements = source, statements
        self.files, self.settings = files, settings
        self.scope = ModelScope(source, Algebra(), *namespaces(source, statements))
        self.stretches = self.scope.covered(self.scope.outer)  # the phases, or else the whole

    def model(self, text: str, fixed_params: set[str]) -> Model:
        scope = self.scope
        problem = self._at_most_one("'problem' statement", "problem")
        goal = self._at_most_one("objective", "minimize", "maximize")
        options = model_options(self.source, scope.outer.all("option"))
        params, reader = Params(scope, fixed_params, self.settings), TableReader(scope, self.files)
        declared = Declarations(scope, self._time_statement().title, params, reader)
        scope.time = replace(scope.time, end=scope.time_at("final", scope.outer))
        moving_ranges = self._ranges()
        algebraics = self._algebraic_ranges(moving_ranges)
        rates = [self._dynamics(names) for names in self.stretches]
        constraints, dwell_rules = self._constraints()
        objective = self._objective(goal) if goal else None
        frees = self._guess(declared.timings)
        phases, links = assembled(scope, declared.timings, rates, frees)
        note_sizes_read_as_units(scope, self.statements)
        outputs = self._all("output", "algebraic")
        dates = {*scope.ephemeris_times, *(time for _, time in scope.own_body_times)}
        return Model(
            name=problem.title if problem else _stem(self.source.file),
            text=text,
            file=self.source.file,
            params=with_deviations(scope, params.settable),
            frees=frees,
            time=scope.time,
            states=self._first_of_each("state"),
            controls=self._first_of_each("control"),
            dynamics=() if phases else rates[0],
            integrals=tuple(scope.integrals.values()),
            constraints=tuple(it for it in (*constraints, *moving_ranges, *links) if it.relations),
            objective=objective,
            outputs=outputs_by_phase(scope, outputs)
            if phases
            else tuple(scope.outer.outputs[entry.title] for entry in outputs),
            options=options,
            fixed_params=tuple(params.fixed),
            tables=tuple(declared.tables),
            data=tuple(declared.data),
            files=dict(self.files),
            structural_params=tuple(sorted(scope.structural_names)),
            misreadings=tuple(scope.notes.items()),
            sized_params=tuple(
                it.title for it in self._all("param") if it.size and words_in(it.size.text)
            ),
            settings=dict(self.settings),
            phases=phases,
            dwells=tuple(dwell_rules),
            has_dates=scope.has_dates or scope.time.symbol in dates,
            bodies=tuple(sorted(scope.bodies, key=scope.bodies.__getitem__)),
            own_bodies=tuple(scope.own_bodies.values()),
            param_checks=tuple(scope.param_checks),
            algebraics=algebraics,
            equations=tuple(scope.equations),
        )

    def _first_of_each(self, keyword: str) -> tuple[Variable, ...]:
        found: dict[str, Variable] = {}
        for names in self.stretches:
            for entry in names.all(keyword):
                found.setdefault(entry.title, names.variables[entry.title])
        return tuple(found.values())

    def _ranges(self) -> list[Constraint]:
        """Give the variables their bounds. Returns the constraints for those that move."""
        scope, found = self.scope, []
        for names in (scope.outer, *scope.phases):
            for name, variable in names.variables.items():
                with scope.reading(names), scope.standing(names.declarations[name]):
                    names.variables[name], moving = with_range(scope, variable)
                found.append(replace(moving, phase=names.index))
        return without_repeats(scope, found) if scope.phases else found

    def _algebraic_ranges(self, constraints: list[Constraint]) -> tuple[Variable, ...]:
        """Add their ranges to `constraints`. Returns the first variable of each name."""
        found: dict[str, Variable] = {}
        for names in self.stretches:
            for statement in names.all("algebraic"):
                with self.scope.reading(names), self.scope.standing(statement):
                    variable, limits = algebraic_range(self.scope, statement)
                found.setdefault(variable.name, variable)
                constraints += without_repeats(self.scope, [limits])
        return tuple(found.values())

    def _dynamics(self, names: Namespace) -> tuple[Dynamics, ...]:
        with self.scope.reading(names):
            return dynamics(self.scope)

    def _constraints(self) -> tuple[list[Constraint], list[Dwell]]:
        scope, keywords = self.scope, ("initial", "final", "require")
        for names in self.stretches:
            check_labels(self.source, names.all(*keywords))
        constraints, dwell_rules = [], []
        for statement in self._all(*keywords):
            with scope.standing(statement):
                if is_dwell(scope, statement):
                    dwell_rules += dwells(scope, statement)
                elif scope.phases:
                    constraints += constraints_by_phase(scope, statement)
                else:
                    constraints.append(constraint(scope, statement))
        return constraints, dwell_rules

    def _guess(self, timings: list[Timing]) -> tuple[Variable, ...]:
        """Give the variables their guesses. Returns the free ones, each after those it uses."""
        scope = self.scope
        frees = [entry.title for entry in scope.outer.all("free")]
        groups = {scope.outer: self._all("guess")}
        if scope.phases:
            groups[scope.outer] = [
                it for it in self._all("guess") if scope.outer.resolve(it.title) in frees
            ]
        for timing in timings:
            own = (it for it in timing.phase.all("guess") if not is_duration_guess(timing, it))
            groups[timing.phase] = [it for it in own if scope.outer.resolve(it.title) not in frees]
        order: list[str] = []
        for names, statements in groups.items():
            of_roots = list(map(names.guess_of, names.unknowns))
            statements = [it for it in statements if it not in of_roots]
            with scope.reading(names):
                guessed = guesses(
                    scope, by_target(scope, statements, VARIABLE_KEYWORDS), names.variables
                )
            for name, guess in guessed.items():
                names.variables[name] = replace(names.variables[name], guess=guess)
            order += [name for name in guessed if name in frees]
        guess_durations(timings)
        order = [name for name in frees if name not in order] + order
        return tuple(scope.outer.variables[name] for name in order)

    def _all(self, *keywords: str) -> list[Statement]:
        return [statement for statement in self.statements if statement.keyword in keywords]

    def _at_most_one(self, what: str, *keywords: str) -> Statement | None:
        found = self._all(*keywords)
        if len(found) > 1:
            line = self.source.location(found[0].start).line
            reason = f"a model has only one {what}, and there is one on line {line}"
            raise self.source.error(reason, found[1].start)
        return found[0] if found else None

    def _time_statement(self) -> Statement:
        time = self._at_most_one("'time' statement", "time")
        start = self.statements[0].start if self.statements else 0
        if not self.statements:
            raise self.source.error("the model is empty: expected time, a state and dynamics", 0)
        if time is None:
            raise self.source.error("expected a time span, such as 'time t from 0 to 1'", start)
        if not self._all("state"):
            raise self.source.error("expected at least one state, such as 'state x'", start)
        for phase in self.scope.phases:
            if phase.header and not phase.all("state"):
                reason = f"phase '{shortened(phase.title)}' has no state: expected at least one"
                raise self.source.error(reason, phase.header.name_start)
        return time

    def _objective(self, statement: Statement) -> Objective:
        scope, (node,) = self.scope, statement.operands
        with scope.standing(statement):
            value = scope.evaluate(node)
            self._check_objective(node, value)
        return Objective(
            value.expressions[0],
            maximize=statement.keyword == "maximize",
            unit=(value.scalars[0].measure or BARE).in_si().unit,
            text=self.source.excerpt(statement.start, statement.end),
            location=self.source.location(statement.start),
            written_unit=(value.scalars[0].measure or BARE).unit,
        )

    def _check_objective(self, node: Node, value: Value) -> None:
        scope = self.scope
        scope.require_finite(value, node)
        if len(value) > 1:
            raise self.source.error(
                f"shape mismatch: the objective must be a scalar, but {scope.quoted(node)} is "
                f"{value.shape}; use a component, sum() or norm()",
                node.start,
            )
        refuse_peak(scope, node, value)
        rule = "the objective must be one value (use initial(), final(), at() or integral())"
        kinds = {"param", "free", "end", "integral", "sample", "gap", "switches"}
        scope.require_only(value, kinds, node, rule)


def _stem(file: str) -> str:
    return "model" if file.startswith("<") else PurePath(file).stem or "model"

"""Assemble a model from its statements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

import sympy

from quscp_dsl.core.errors import ModelError, suggestion
from quscp_dsl.language.diagnostics.brackets import note_sizes_read_as_units
from quscp_dsl.language.diagnostics.minimax_hints import refuse_peak
from quscp_dsl.language.expressions.model_scope import ModelScope
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Dynamics, Model, Objective, Variable
from quscp_dsl.language.semantics.consistency import check_consistency
from quscp_dsl.language.semantics.constraints import check_labels, constraint, with_range
from quscp_dsl.language.semantics.declarations import VARIABLE_KEYWORDS, Declarations
from quscp_dsl.language.semantics.guesses import guesses
from quscp_dsl.language.semantics.model_options import model_options
from quscp_dsl.language.semantics.params import Params
from quscp_dsl.language.semantics.rates import checked_rates, first_order
from quscp_dsl.language.semantics.table_statements import TableReader
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.resolve import words_in
from quscp_dsl.language.syntax.text import SourceText, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.algebra import Algebra


def build_model(
    source: SourceText,
    statements: list[Statement],
    text: str,
    files: Mapping[str, str],
    settings: Mapping[str, Sequence[float]],
) -> Model:
    """The checked model. `files` and `settings` are those of `parse`."""
    statements = first_order(source, statements)
    builder = _Builder(source, statements, files, settings)
    model = builder.model(text, fixed_params=set())
    if fixed_params := builder.scope.fixed_params:  # again, with those as constants throughout
        builder = _Builder(source, statements, files, settings)
        model = builder.model(text, fixed_params)
    model = _with_used_samples(model, builder.scope)
    if not settings:  # other params may be set too, so their written values prove nothing
        check_consistency(model, builder.scope)
    return model


def _with_used_samples(model: Model, scope: Scope) -> Model:
    """Samples of dropped terms and of branches not taken are left out. No empty cell may remain."""
    used: set[sympy.Symbol] = set()
    if scope.samples or scope.closed_gaps:
        for expression, location in (*problem_expressions(model), *output_expressions(model)):
            used |= scope.algebra.symbols(expression)
            if gaps := scope.algebra.symbols(expression) & scope.closed_gaps:
                cell = scope.owners[min(gaps, key=str)]
                raise ModelError(f"this needs {cell}; only a sum or the like can drop it", location)
    return replace(model, samples=tuple(it for it in scope.samples.values() if it.symbol in used))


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
        self.scope = ModelScope(source, Algebra(), statements)

    def model(self, text: str, fixed_params: set[str]) -> Model:
        scope = self.scope
        problem = self._at_most_one("'problem' statement", "problem")
        goal = self._at_most_one("objective", "minimize", "maximize")
        options = model_options(self.source, self._all("option"))
        params, reader = Params(scope, fixed_params, self.settings), TableReader(scope, self.files)
        declared = Declarations(scope, self._time_statement().title, params, reader)
        ranged = [with_range(scope, variable) for variable in declared.variables.values()]
        variables = {variable.name: variable for variable, _ in ranged}
        dynamics = self._dynamics()
        relations = self._all("initial", "final", "require")
        check_labels(self.source, relations)
        constraints = [constraint(scope, statement) for statement in relations]
        constraints += [moving_range for _, moving_range in ranged]
        objective = self._objective(goal) if goal else None
        guessed = guesses(scope, self._by_target("guess", VARIABLE_KEYWORDS), variables)
        for name, guess in guessed.items():
            variables[name] = replace(variables[name], guess=guess)
        free_order = [entry.title for entry in self._all("free") if entry.title not in guessed]
        free_order += [name for name in guessed if scope.declarations[name].keyword == "free"]

        note_sizes_read_as_units(scope, self.statements)

        def all_of(keyword: str) -> tuple[Variable, ...]:
            return tuple(variables[entry.title] for entry in self._all(keyword))

        return Model(
            name=problem.title if problem else _stem(self.source.file),
            text=text,
            file=self.source.file,
            params=tuple(params.settable),
            frees=tuple(variables[name] for name in free_order),
            time=scope.time,
            states=all_of("state"),
            controls=all_of("control"),
            dynamics=dynamics,
            integrals=tuple(scope.integrals.values()),
            constraints=tuple(entry for entry in constraints if entry.relations),
            objective=objective,
            outputs=tuple(declared.outputs[entry.title] for entry in self._all("output")),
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
        )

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
        return time

    def _by_target(self, keyword: str, kinds: tuple[str, ...]) -> dict[str, Statement]:
        """The `dynamics` or `guess` statements, by the variable that each is about."""
        found: dict[str, Statement] = {}
        wanted = "a state" if len(kinds) == 1 else "a state, control or free variable"
        for statement in self._all(keyword):
            name, shown = self.scope.resolve(statement.title), shortened(statement.title)
            if shown.endswith("'") and (
                name is None or self.scope.declarations[name].keyword == "rate"
            ):
                reason = (
                    f'{shown} takes a guess only where it is a state, as after "{shown}\' = ..."'
                )
            elif name is None:
                near = suggestion(shown, [entry.title for entry in self._all(*kinds)])
                reason = f"unknown name '{shown}': expected {wanted}{near}"
            elif (kind := self.scope.declarations[name].keyword) not in kinds:
                reason = f"expected {wanted}, but '{shown}' is declared by '{kind}'"
                if kind == "control":
                    reason += f'; its slope is constrained by "require {shown}\' = ..."'
            elif name in found:
                line = self.source.location(found[name].start).line
                reason = f"'{shown}' already has its {keyword}, on line {line}"
            else:
                found[name] = statement
                continue
            raise self.source.error(reason, statement.name_start)
        return found

    def _dynamics(self) -> tuple[Dynamics, ...]:
        equations = self._by_target("dynamics", ("state",))
        for state in self._all("state"):
            if state.title not in equations:
                name = shortened(state.title)
                reason = f"the state '{name}' has no dynamics: expected a line \"{name}' = ...\""
                raise self.source.error(reason, state.name_start)
        return tuple(self._rates(s.title, equations[s.title]) for s in self._all("state"))

    def _rates(self, name: str, statement: Statement) -> Dynamics:
        text = self.source.excerpt(statement.start, statement.end)
        rates = checked_rates(self.scope, name, statement)
        return Dynamics(rates, text, self.source.location(statement.start))

    def _objective(self, statement: Statement) -> Objective:
        scope, (node,) = self.scope, statement.operands
        value = scope.evaluate(node)
        scope.require_finite(value, node)
        if len(value) > 1:
            raise self.source.error(
                f"shape mismatch: the objective must be a scalar, but {scope.quoted(node)} is "
                f"{value.shape}; use a component, sum() or norm()",
                node.start,
            )
        refuse_peak(scope, node, value)
        rule = "the objective must be one value (use initial(), final(), at() or integral())"
        scope.require_only(value, {"param", "free", "end", "integral", "sample", "gap"}, node, rule)
        return Objective(
            value.expressions[0],
            maximize=statement.keyword == "maximize",
            unit=(value.scalars[0].measure or BARE).in_si().unit,
            text=self.source.excerpt(statement.start, statement.end),
            location=self.source.location(statement.start),
            written_unit=(value.scalars[0].measure or BARE).unit,
        )


def _stem(file: str) -> str:
    return "model" if file.startswith("<") else PurePath(file).stem or "model"

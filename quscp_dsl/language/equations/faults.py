"""Say why equations cannot be solved for their unknowns, and what to write instead."""

from collections.abc import Sequence

from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.wording import counted
from quscp_dsl.language.diagnostics.syntax_errors import not_a_statement
from quscp_dsl.language.equations.structure import Structure
from quscp_dsl.language.equations.unknowns import Row, Unknown, listed
from quscp_dsl.language.equations.uses import HIGHEST_ORDER, Uses
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import shortened


def check_structure(
    scope: Scope, structure: Structure, rows: Sequence[Row], unknowns: Sequence[Unknown]
) -> None:
    """Refuse equations that cannot each be matched with an unknown of their own."""
    spare = structure.overdetermined()
    lacking = [unknowns[it] for it in structure.underdetermined()]
    where = f" in phase '{shortened(scope.view.title)}'" if scope.view.header else ""
    names = listed(it.title for it in lacking)
    if not spare and lacking:
        missing = len(unknowns) - len(rows)
        raise scope.source.error(
            f"too few equations{where}: {names} need{'s' * (len(lacking) == 1)} "
            f"{counted(missing, 'more equation')}, such as '0 = ...'; a quantity that the solver "
            "should choose is a control",
            lacking[-1].statement.name_start,
        )
    empty = [rows[it].statement for it in spare if not structure.rows[it]]
    if empty:
        raise _higher_index(scope, empty[0], lacking) or _without_unknown(scope, empty[0], where)
    if spare:
        own = {unknown for it in spare for unknown in structure.rows[it]}
        lines = listed(scope.source.location(rows[it].statement.start).line for it in spare)
        cause = (
            f"there are {len(spare)} equations (line{'s' * (' ' in lines)} {lines}) for "
            f"{listed(unknowns[it].title for it in sorted(own))} alone"
        )
        reason = f"too many equations{where}: {cause}; delete one, or make it a 'require'"
        if lacking:
            reason = (
                f"the equations{where} are structurally singular: {cause}, and too few for "
                f"{names}; replace one by an equation that holds {lacking[0].title}"
            )
        raise scope.source.error(reason, rows[spare[-1]].statement.start)


def _higher_index(scope: Scope, equation: Statement, lacking: list[Unknown]) -> ModelError | None:
    """The error for a constraint on states alone, if a derivative of it holds what is lacking."""
    uses = Uses(scope.view.written)
    wanted = {it.title.partition("[")[0] for it in lacking}
    for times in range(1, HIGHEST_ORDER):
        used = uses.of(equation.operands, times)
        if any(name + "'" * order in wanted for name, order in used):
            break
    else:
        return None
    left, right = (scope.source.excerpt(it.start, it.end) for it in equation.operands)
    taken = f"({right})" if equation.operands[1].kind in ("sum", "sign") else right
    gap = right if left == "0" else left if right == "0" else f"{left} - {taken}"
    gap = gap if len(gap) < 200 else "..."
    name = next(it for it in ("gap", "gap_1", "gap_2", "residual") if not scope.declares(it))
    lower = ", ".join(name + "'" * order for order in range(times))
    algebraic = [it for it in lacking if it.statement.keyword == "algebraic"] or lacking
    primes, often = "'" * times, {1: "once", 2: "twice"}.get(times, f"{times} times")
    return scope.source.error(
        f"these equations have index {times + 1}, and only index 1 is solved: this one fixes "
        f"{listed(it.title for it in algebraic)} only when it is differentiated {often}. To lower "
        f'the index, write "let {name} = {gap}" and "0 = {name}{primes}" in its '
        f"place, and start from values at which {f'({lower})' if times > 1 else lower} = 0",
        equation.start,
    )


def _without_unknown(scope: Scope, equation: Statement, where: str) -> ModelError:
    uses = Uses(scope.view.written)
    used = uses.of(equation.operands, through_lines=False)
    explicit = {name for name, it in uses.lines.items() if it.operands[0].kind != "unknown"}
    if given := sorted(uses.rates(used) & explicit):
        line = scope.source.location(uses.lines[given[0]].start).line
        reason = f"'{shortened(given[0])}' already has its dynamics, on line {line}"
    elif uses.unknowns(used) or uses.rates(used):
        reason = "its unknowns cancel, or are missing from one of its components"
    elif any(order for _, order in used):
        reason = "it holds no rate of a state"
    else:
        return not_a_statement(scope.source, equation.start)
    return scope.source.error(
        f"this equation determines nothing{where}: {reason}; a constraint starts with 'require'",
        equation.start,
    )

"""`table` and `data` statements, from a file or from numbers written in place."""

from collections.abc import Mapping

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.expressions.rows import DataSet
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.limits import MAX_TABLE_ARGUMENTS
from quscp_dsl.language.syntax.nodes import TABLE_METHODS, Node, Statement
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.tables.columns import Columns, Stated
from quscp_dsl.language.tables.fitting import fit
from quscp_dsl.language.tables.layouts import Numbers, from_sheet, ordered, ordered_curve
from quscp_dsl.language.tables.sheet import Sheet
from quscp_dsl.language.tables.table import Data, Table, Tally
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.value import Scalar, agree, mismatch


class TableReader:
    """Enters tables and data in the scope. `files` has the text of each file, by its path."""

    def __init__(self, scope: Scope, files: Mapping[str, str]) -> None:
        self.scope, self.files = scope, files
        self._sheets: dict[str, Sheet] = {}

    def data(self, statement: Statement) -> Data:
        scope, (node,) = self.scope, statement.operands
        names = [name.text for name, _ in statement.parameters]
        stated = [scope.measure(unit) if unit else None for _, unit in statement.parameters]
        with scope.source.at(node.start):
            columns = Columns(self._sheet(node), names or sorted(scope.fields), stated)
            units = dict(zip(map(columns.require, names), stated, strict=True))
            scope.data[statement.title] = data = DataSet(columns, units)
            for name in names:
                data.column(name)
        headings = tuple(heading.text for heading in columns.headings.values() if heading.text)
        location = scope.source.location(statement.name_start)
        tally = Tally.of(len(data), columns.skipped)
        empty = sum(not row.cell(index) for row in columns.rows for index in columns.headings)
        return Data(statement.title, self._path(node), headings, tally, location, empty)

    def table(self, statement: Statement) -> Table:
        scope, (node,) = self.scope, statement.operands
        if len(statement.parameters) > MAX_TABLE_ARGUMENTS:
            reason = "a table has up to four arguments"
            raise scope.source.error(reason, statement.parameters[MAX_TABLE_ARGUMENTS][0].start)
        method = self._method(statement.last_word)
        names = [*(name.text for name, _ in statement.parameters), statement.title]
        units = (*(unit for _, unit in statement.parameters), statement.unit)
        stated = [scope.measure(unit) if unit else None for unit in units]
        path = self._path(node) if node.kind == "string" else ""
        with scope.source.at(node.start):
            if node.kind == "string":
                given = from_sheet(self._sheet(node), names, stated, method)
            else:
                given = self._written(node, names, stated, method)
            *axes, values = _in_si(given, names, f"{shortened(path)}: " if path else "")
        measures = [own or found or BARE for own, found in zip(stated, given.measures, strict=True)]
        table = Table(
            statement.title,
            tuple(names[:-1]),
            tuple(measure.unit for measure in measures[:-1]),
            measures[-1].unit,
            tuple(axes),
            values,
            fit(method, tuple(axes), values),
            path,
            scope.source.location(statement.name_start),
            given.tally,
        )
        scope.tables[statement.title] = table, measures
        return table

    def _method(self, word: Node | None) -> str:
        if word is None or word.text in TABLE_METHODS:
            return word.text if word else TABLE_METHODS[0]
        reason = f"a table's last word is one of {', '.join(TABLE_METHODS)}"
        near = suggestion(shortened(word.text), list(TABLE_METHODS))
        raise self.scope.source.error(f"{reason}, not '{shortened(word.text)}'{near}", word.start)

    def _path(self, string: Node) -> str:
        return self.scope.source.written[string.start + 1 : string.end - 1]

    def _sheet(self, string: Node) -> Sheet:
        path = self._path(string)
        if path not in self.files:
            raise Fault(f"the content of '{shortened(path)}' did not come with the model")
        if path not in self._sheets:
            self._sheets[path] = Sheet(
                path, self.files[path], lambda text: self.scope.note(text, string)
            )
        return self._sheets[path]

    def _written(self, node: Node, names: list[str], stated: Stated, method: str) -> Numbers:
        """Rows of argument and value; or a grid, whose corner entry means nothing."""
        scope = self.scope
        if len(names) > 3:
            raise Fault(
                'a table of three or four arguments is read from a file: expected "FILE.csv"'
            )
        if len(names) == 3 and node.kind == "matrix":
            rows = [scope.evaluate(row).scalars for row in node.children]
        else:
            rows = scope.evaluate(node).rows
        width = len(rows[-1])
        is_ragged = any(len(row) != width for row in rows[1:]) or width - len(rows[0]) not in (0, 1)
        if len(rows) < 2 or width < 2 or is_ragged or (len(names) == 2 and width > 2):
            form = "x0, y0; x1, y1" if len(names) == 2 else "0, b0, b1; a0, y00, y01; a1, y10, y11"
            raise Fault(f'expected "FILE.csv", or rows of one length in the form ({form}; ...)')
        groups = [[row[0] for row in rows], [row[1] for row in rows]]
        if len(names) == 3:
            inside = [scalar for row in rows[1:] for scalar in row[1:]]
            groups = [groups[0][1:], list(rows[0][1 - width :]), inside]
        read = [self._numbers(*each) for each in zip(groups, names, stated, strict=True)]
        *axes, values = (numbers for numbers, _ in read)
        values = values.reshape([len(axis) for axis in axes])

        def place(index: int) -> str:
            return f"entry {index + 1}"

        if len(axes) == 1:
            orders = [ordered_curve(names[0], axes[0], values, method, place)]
        else:
            lines = zip(names, axes, (values, values.T), strict=False)
            orders = [ordered(*each, place) for each in lines]
        return Numbers(
            tuple(axis[order] for axis, order in zip(axes, orders, strict=True)),
            values[np.ix_(*orders)],
            [measure for _, measure in read],
        )

    def _numbers(
        self, scalars: list[Scalar], name: str, stated: Measure | None
    ) -> tuple[Array, Measure]:
        """Entries in their declared unit, or else in that of the first that has one."""
        expressions = [scalar.expression for scalar in scalars]
        known = self.scope.current_values(expressions)
        if known is None or not np.isfinite(known).all():
            raise Fault("the entries of a table must be finite, and may use only params")
        self.scope.rely_on(expressions)
        own = (it.measure for it in scalars if it.measure and it.measure != BARE)
        measure = stated or next(own, BARE)
        values = np.array(known)
        for index, scalar in enumerate(scalars):
            if scalar.is_plain or (scalar.measure == BARE and not measure.is_dimensionless):
                continue
            if not agree(scalar.measure, measure):
                raise mismatch(
                    f"'{shortened(name)}'", measure, "one of its entries", scalar.measure
                )
            values[index] /= measure.unit.factor
        return values, measure


def _in_si(given: Numbers, names: list[str], prefix: str) -> list[Array]:
    """The axes and then the values, less any empty cells at the ends of a single column."""
    with np.errstate(over="ignore"):
        pairs = zip((*given.axes, given.values), given.measures, strict=True)
        arrays = [numbers * (measure or BARE).unit.factor for numbers, measure in pairs]
    known = np.flatnonzero(~np.isnan(given.values))
    if not len(known):
        raise Fault(f"{prefix}every cell of '{shortened(names[-1])}' is empty")
    if len(given.axes) == 1:
        arrays = [numbers[known[0] : known[-1] + 1] for numbers in arrays]
    for name, axis in zip(names, arrays[:-1], strict=False):
        gaps = np.diff(np.unique(axis))
        if not len(gaps) or not (gaps > 1e-100).all():
            raise Fault(f"{prefix}a table needs two or more distinct values of '{shortened(name)}'")
    if any((np.abs(numbers) > 1e100).any() for numbers in arrays):
        raise Fault(f"{prefix}the numbers of a table are limited to 1e100 in SI")
    return arrays

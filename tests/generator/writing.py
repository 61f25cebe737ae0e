"""A description as the text of an `.ocp` file and of its CSV files."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from generator.description import (
    Block,
    Column,
    Constraint,
    Model,
    Phase,
    Variable,
    names_in,
    substitute,
)
from generator.dimensions import (
    INSTANT,
    LENGTH_UNITS,
    MASS_UNITS,
    TIME_UNITS,
    Dimension,
    Unit,
    compose_unit,
)
from generator.sheets import csv_text

_J2000 = datetime(2000, 1, 1, 12)


@dataclass(frozen=True)
class Written:
    """A model's files. `factor` turns a value of the description's `J` into the file's."""

    name: str
    text: str
    sheets: dict[str, str]
    factor: float

    def save(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in {f"{self.name}.ocp": self.text, **self.sheets}.items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder / f"{self.name}.ocp"


def write(model: Model, name: str, comment: str = "") -> Written:
    writer = _Writer(model, name)
    lines, answer = writer.statements(), model.answer
    factor = writer.convert(1.0, model.dimension, writer.unit("J", model.dimension))
    value = math.nan if answer.value is None else answer.value * factor
    head = [f"# expect J {value:.10g} {answer.tolerance * factor:.3g}"]
    head += [f"# {line}" for line in comment.splitlines()]
    return Written(name, "\n".join([*head, *lines, ""]), writer.sheets, factor)


def _digits(value: float) -> str:
    return f"{value:.15g}"


@dataclass(frozen=True)
class _Cells:
    """A column as it is written."""

    name: str
    unit: Unit
    texts: list[str]


class _Writer:
    def __init__(self, model: Model, name: str) -> None:
        self.model, self.style, self.name = model, model.style, name
        self.sheets: dict[str, str] = {}
        self.named_constants: dict[str, None] = {}  # the params and lets in use, in order

    def statements(self) -> list[str]:
        model = self.model
        unit = " [date]" if self.style.has_dates else self.unit("t", INSTANT).suffix
        end = f" to {self.expression(model.end)}" if model.end else ""
        lines = [
            *map(self.table, model.tables),
            *map(self.data, model.data),
            f"time t{unit} from {self.expression('start')}{end}",
            *self.block(model),
            f"output J{self.unit('J', model.dimension).suffix} = {self.expression(model.quantity)}",
            f"{model.sense} {self.expression(model.objective)}",
        ]
        phases = [line for phase in model.phases for line in self.phase(phase)]
        lines = self.shuffled([*map(self.definition, self.named_constants), *lines])
        return [*lines[:-2], *phases, *lines[-2:]]

    def phase(self, phase: Phase) -> list[str]:
        name = phase.name if phase.copies == 1 else f"{phase.name}[i]"
        lines = [f"phase {name} {self.expression(phase.timing)}".strip()]
        lines += [*(f"  {line}" for line in self.shuffled(self.block(phase))), "end"]
        if phase.copies == 1:
            return lines
        return [f"for i in 1 .. {phase.copies}", *(f"  {line}" for line in lines), "end"]

    def shuffled(self, lines: list[str]) -> list[str]:
        if self.style.order is None:
            return lines
        keys = self.style.order.noise("line", len(lines))
        return [line for _, line in sorted(zip(keys, lines, strict=True))]

    def block(self, block: Block) -> list[str]:
        return [
            *(self.declaration(name, variable) for name, variable in block.variables.items()),
            *(f"{name}' = {self.expression(rate)}" for name, rate in block.rates.items()),
            *map(self.expression, block.lines),
            *map(self.constraint, block.constraints),
            *([f"option segments = {block.segments}"] if block.segments else []),
        ]

    def declaration(self, name: str, variable: Variable) -> str:
        unit = self.unit(name, variable.dimension)
        text = f"{variable.kind} {name}{unit.suffix}"
        if variable.choices:
            return f"{text} in {{{', '.join(map(self.expression, variable.choices))}}}"
        if variable.low or variable.high:
            low, high = variable.low or "-inf", variable.high or "inf"
            text += f" in {self.bound(low, unit)} .. {self.bound(high, unit)}"
        return text + " held" * variable.held

    def bound(self, expression: str, unit: Unit) -> str:
        """An end of a range. A lone number is written plain, in the variable's own unit."""
        constant = self.model.constants.get(expression)
        if constant and constant.form == "number":
            return _digits(self.convert(constant.value, constant.dimension, unit))
        return self.expression(expression)

    def constraint(self, constraint: Constraint) -> str:
        window = " during {} .. {}".format(*constraint.during) if constraint.during else ""
        return f"{constraint.keyword} {self.expression(constraint.relation + window)}"

    def expression(self, text: str) -> str:
        constants = self.model.constants
        for name in names_in(text):
            if name in constants and constants[name].form != "number":
                self.named_constants[name] = None
        return substitute(text, self.inlined)

    def inlined(self, name: str) -> str | None:
        constant = self.model.constants.get(name)
        if constant is None or constant.form != "number":
            return None
        text = self.quantity(name, constant.value, constant.dimension)
        return f"({text})" if text.startswith("-") else text

    def definition(self, name: str) -> str:
        constant = self.model.constants[name]
        return f"{constant.form} {name} = {self.quantity(name, constant.value, constant.dimension)}"

    def quantity(self, name: str, value: float, dimension: Dimension) -> str:
        if dimension.is_instant and (date := self.date(value)):
            return f'date("{date}")'
        unit = self.unit(name, dimension)
        return _digits(self.convert(value, dimension, unit)) + unit.suffix

    def unit(self, name: str, dimension: Dimension) -> Unit:
        draw = self.style.units
        if draw is None:
            return Unit()
        bases = [
            draw.choice(f"{name}.{kind}", list(units)) if power else next(iter(units))
            for kind, units, power in zip(
                "LMT", (LENGTH_UNITS, MASS_UNITS, TIME_UNITS), dimension.powers, strict=True
            )
        ]
        return compose_unit(dimension, *bases)

    def convert(self, value: float, dimension: Dimension, unit: Unit) -> float:
        origin = self.style.origin if dimension.is_instant else 0.0
        return (value * dimension.factor(self.style.magnitudes) + origin) / unit.size

    def date(self, instant: float) -> str | None:
        """In ISO form, if time is a date and the instant is a whole second."""
        seconds = self.convert(instant, INSTANT, Unit())
        if self.style.has_dates and abs(seconds - round(seconds)) < 1e-6:
            return (_J2000 + timedelta(seconds=round(seconds))).isoformat()
        return None

    def cells(self, column: Column, in_file: bool = True) -> _Cells:
        if column.dimension.is_instant and in_file:
            dates = list(filter(None, map(self.date, column.values)))
            if len(dates) == len(column.values):
                return _Cells(column.name, Unit("date"), dates)
        unit = self.unit(column.name, column.dimension)
        numbers = [_digits(self.convert(it, column.dimension, unit)) for it in column.values]
        return _Cells(column.name, unit, numbers)

    def table(self, name: str) -> str:
        table = self.model.tables[name]
        argument, result = (self.cells(it, table.in_file) for it in (table.argument, table.result))
        if table.in_file:
            source = self.sheet(name, [argument, result])
        else:
            pairs = zip(argument.texts, result.texts, strict=True)
            source = f"({'; '.join(map(', '.join, pairs))})"
        head = f"table {name}({argument.name}{argument.unit.suffix}){result.unit.suffix}"
        return f"{head} = {source} {table.interpolation}"

    def data(self, name: str) -> str:
        layout, columns = self.style.layout, list(map(self.cells, self.model.data[name]))
        if layout.missing_mark is not None:
            columns[0].texts.append(columns[0].texts[1])
            for column in columns[1:]:
                column.texts.append(layout.missing_mark)
        if self.style.units and not layout.unit_form:
            named = ", ".join(it.name + it.unit.suffix for it in columns)
            return f"data {name}({named}) = {self.sheet(name, columns)}"
        return f"data {name} = {self.sheet(name, columns)}"

    def sheet(self, name: str, columns: list[_Cells]) -> str:
        """Keep a CSV file of `columns`, and return its name in quotes."""
        file = f"{self.name}_{name}.csv"
        names, units = [it.name for it in columns], [it.unit.text for it in columns]
        rows = [list(row) for row in zip(*(it.texts for it in columns), strict=True)]
        self.sheets[file] = csv_text(self.style.layout, names, units, rows)
        return f'"{file}"'

"""The same dynamics as implicit equations, with algebraic variables, or of second order."""

from generator.description import Block, Model, Variable, substitute
from generator.dimensions import TIME, Dimension
from generator.draws import Draw
from generator.registry import Stage, rewriting


def _block_with_rates(model: Model, draw: Draw, least: int = 1) -> Block | None:
    blocks = [block for block in model.blocks if len(block.rates) >= least]
    return draw.choice("block", blocks) if blocks else None


def _dimension(model: Model, state: str) -> Dimension:
    return next(it.dimension for _, name, it in model.variables_of("state") if name == state)


@rewriting(Stage.EQUATIONS, 0.15)
def second_order(model: Model, draw: Draw) -> bool:
    """A position and its speed are one state with a second derivative."""
    pairs = [(x, v) for x, v in model.rates.items() if v in model.rates]
    if not pairs:
        return False
    position, speed = draw.choice("pair", pairs)
    variable = model.variables.pop(speed)
    if variable.low or variable.high:
        model.always(" <= ".join(filter(None, [variable.low, speed, variable.high])))
    del model.rates[position]
    model.lines.append(f"{position}'' = {model.rates.pop(speed)}")

    def renamed(text: str) -> str:
        return substitute(text, {speed: f"{position}'"}.get)

    model.replace_in_rates(speed, f"{position}'")
    model.quantity = renamed(model.quantity)
    for block in model.blocks:
        block.lines = list(map(renamed, block.lines))
        for constraint in block.constraints:
            constraint.relation = renamed(constraint.relation)
    return True


@rewriting(Stage.EQUATIONS, 0.06)
def mass_matrix(model: Model, draw: Draw) -> bool:
    """Two or three rates are mixed by a dense matrix, which is diagonally dominant."""
    if not (block := _block_with_rates(model, draw, least=2)):
        return False
    rates = {state: block.rates.pop(state) for state in list(block.rates)[:3]}
    for row in rates:
        left, right = [f"{row}'"], [f"({rates[row]})"]
        for column in [state for state in rates if state != row]:
            name, dimension = (
                f"m_{row}_{column}",
                _dimension(model, row) / _dimension(model, column),
            )
            model.constant(name, draw.uniform(name, 0.1, 0.4), dimension)
            left.append(f"{name} * {column}'")
            right.append(f"{name} * ({rates[column]})")
        block.lines.append(f"{' + '.join(left)} = {' + '.join(right)}")
    return True


@rewriting(Stage.EQUATIONS, 0.06)
def algebraic_rate(model: Model, draw: Draw) -> bool:
    """A rate f is the algebraic variable z that solves z + z^3 = f + f^3, in some unit."""
    if not (block := _block_with_rates(model, draw)):
        return False
    state = draw.choice("state", list(block.rates))
    rate, dimension = f"({block.rates[state]})", _dimension(model, state) / TIME
    model.constant("z_size", draw.decades("size", 0.1, 100), dimension)
    block.variables["z"], block.rates[state] = Variable("algebraic", dimension), "z"
    block.lines.append(f"z + z^3 / z_size^2 = {rate} + {rate}^3 / z_size^2")
    return True


@rewriting(Stage.EQUATIONS, 0.06)
def implicit_rate(model: Model, draw: Draw) -> bool:
    """Both sides of a state's dynamics are multiplied by a function of time."""
    if not (block := _block_with_rates(model, draw)):
        return False
    state = draw.choice("state", list(block.rates))
    factor = f"(2 + sin((t - start) / {model.constant('factor_time', model.span, TIME)}))"
    block.lines.append(f"{factor} * {state}' = {factor} * ({block.rates.pop(state)})")
    return True


@rewriting(Stage.EQUATIONS, 0.1)
def repeated_limit(model: Model, draw: Draw) -> bool:
    """A path limit is stated in a `for` block, with a window for each pass."""
    limits = [it for it in model.constraints if it.is_path and not it.during]
    if not limits or not model.has_fixed_span or model.segments:
        return False
    limit, count = draw.choice("limit", limits), draw.integer("windows", 2, 5)
    model.constraints.remove(limit)
    model.constant("window", model.span / count, TIME)
    during = "during start + (i - 1) * window .. start + i * window"
    model.lines.append(f"for i in 1 .. {count}\n  require limit: {limit.relation} {during}\nend")
    return True

"""Least-squares fits. The answer is SciPy's fit of the dynamics' closed-form solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from generator.description import Column, Model
from generator.dimensions import INSTANT, LENGTH, MASS, RATE, SPEED, TIME, Dimension
from generator.draws import Draw, Unsuitable, significant
from generator.registry import family

Curve = Callable[..., Sequence[np.ndarray]]  # from times and unknowns to each measured state
_MISFIT_FLOOR = 1e-6  # of the data's sum of squares: the curve is right to about 0.1%
_STARTS = 60  # of the search for other local optima


@dataclass(frozen=True)
class Unknown:
    true: float
    low: float
    high: float


def _free(model: Model, draw: Draw, name: str, true: float, dimension: Dimension) -> Unknown:
    """Declare a positive unknown, with a range that may be decades wide or have no upper end."""
    low, high = 0.0, np.inf
    if draw.chance(f"{name}_has_low", 0.4):
        low = significant(true / draw.decades(f"{name}_below", 2, 1000), 1)
    if draw.chance(f"{name}_has_high", 0.65):
        high = significant(true * draw.decades(f"{name}_above", 2, 1000), 1)
    model.free(
        name,
        dimension,
        model.constant(f"{name}_low", low, dimension),
        model.constant(f"{name}_high", high, dimension) if high < np.inf else None,
    )
    return Unknown(true, low, high)


def _sample_times(draw: Draw, span: float, least: int = 6) -> np.ndarray:
    """Even or uneven times, which may include either end of the span."""
    count = draw.integer("samples", least, least + 14)
    ratio = 4 if draw.chance("uneven") else 1
    times = draw.partition("gap", count + 1, span, ratio)
    return np.array(times[draw.chance("skips_start") : len(times) - draw.chance("skips_end")])


def _fit(
    model: Model,
    draw: Draw,
    times: np.ndarray,
    curve: Curve,
    states: list[str],
    unknowns: list[Unknown],
) -> Model:
    """Give `model` noisy data of `states` from `curve`, the misfit as objective, and its answer."""
    true, low, high = np.array([[it.true, it.low, it.high] for it in unknowns]).T
    exact = np.array(curve(times, *true))
    noise = draw.choice("noise", (0, 0.002, 0.02)) * np.abs(exact).max()
    measured = exact + noise * np.reshape(draw.noise("error", exact.size), exact.shape)
    measured = np.vectorize(significant)(measured, 6)
    dimension = model.variables[states[0]].dimension
    model.data["runs"] = [Column("time", INSTANT, times.tolist())] + [
        Column(f"seen_{state}", dimension, values.tolist())
        for state, values in zip(states, measured, strict=True)
    ]
    squares = " + ".join(f"(at(row.time, {state}) - row.seen_{state})^2" for state in states)
    model.minimize(f"sum({squares} for row in runs)", dimension**2)
    floor = _MISFIT_FLOOR * np.sum(measured**2)

    def residuals(values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num((curve(times, *values) - measured).ravel(), nan=1e50)

    def misfit(values: np.ndarray) -> float:
        return float(np.sum(residuals(values) ** 2))

    def fitted(start: np.ndarray) -> np.ndarray:
        tight = {"ftol": 1e-12, "xtol": 1e-12, "gtol": None, "max_nfev": 200}
        return least_squares(residuals, start, bounds=(low, high), x_scale=true, **tight).x

    def is_isolated(values: np.ndarray) -> bool:
        """Whether changing any unknown by a tenth worsens the fit, unlike on a plateau."""
        steps = 0.1 * np.diag(np.maximum(values, true))
        moved = [it for it in [*values + steps, *values - steps] if all((low <= it) & (it <= high))]
        return all(misfit(it) > misfit(values) + floor for it in moved)

    def other_optima() -> list[float]:
        shares = np.reshape(draw.noise("start", _STARTS * len(true)), (_STARTS, -1)) / 2 + 0.5
        least, most = np.maximum(low, true / 30), np.minimum(high, true * 30)
        with np.errstate(all="ignore"):
            ends = [fitted(least * (most / least) ** share) for share in shares]
        return [misfit(values) for values in ends if is_isolated(values)]

    best = fitted(true)
    if not is_isolated(best):
        raise Unsuitable
    return model.expect(misfit(best), floor=floor, other_optima=other_optima)


@family()
def decay(draw: Draw) -> Model:
    """The rate of an exponential decay."""
    model = Model.lasting(draw.decades("span", 1, 500))
    amount = draw.decades("amount", 0.1, 100)
    rate = _free(model, draw, "k", draw.decades("decays", 0.2, 8) / model.span, RATE)
    model.state("x", MASS, "-k * x", initial=model.constant("x0", amount, MASS))
    times = _sample_times(draw, model.span)
    return _fit(model, draw, times, lambda t, k: [amount * np.exp(-k * t)], ["x"], [rate])


@family()
def unknown_start(draw: Draw) -> Model:
    """A rate and an initial state, on the way to a known level."""
    model = Model.lasting(draw.decades("span", 1, 100))
    level = draw.decades("level", 0.1, 100)
    first = level * draw.choice("ratio", (4, 0.2, 1.5, 50))
    rate = _free(model, draw, "k", draw.decades("decays", 0.5, 5) / model.span, RATE)
    model.state("x", MASS, f"k * ({model.constant('ambient', level, MASS)} - x)")
    start = Unknown(first, -np.inf, np.inf)
    if draw.chance("start_is_named"):
        start = _free(model, draw, "x0", first, MASS)
        model.initial("x = x0")

    def curve(t: np.ndarray, k: float, x0: float) -> list[np.ndarray]:
        return [level + (x0 - level) * np.exp(-k * t)]

    return _fit(model, draw, _sample_times(draw, model.span), curve, ["x"], [rate, start])


@family()
def logistic(draw: Draw) -> Model:
    """The rate and the capacity of logistic growth."""
    model = Model.lasting(draw.decades("span", 1, 100))
    first, growth = draw.decades("first", 0.1, 10), draw.decades("growth", 4, 300)
    true_rate = (np.log(growth) + draw.uniform("settling", 1, 6)) / model.span
    unknowns = [
        _free(model, draw, "k", true_rate, RATE),
        _free(model, draw, "capacity", first * growth, MASS),
    ]
    model.state("x", MASS, "k * x * (1 - x / capacity)", initial=model.constant("x0", first, MASS))

    def curve(t: np.ndarray, k: float, capacity: float) -> list[np.ndarray]:
        return [capacity / (1 + (capacity / first - 1) * np.exp(-k * t))]

    return _fit(model, draw, _sample_times(draw, model.span, 8), curve, ["x"], unknowns)


def _reactions(model: Model, draw: Draw, rates: list[float], times: np.ndarray) -> Model:
    amount = draw.decades("amount", 0.1, 100)
    unknowns = [_free(model, draw, f"k{index + 1}", it, RATE) for index, it in enumerate(rates)]
    model.state("A", MASS, "-k1 * A", initial=model.constant("A0", amount, MASS))
    model.state("B", MASS, "k1 * A - k2 * B", initial="0")

    def curve(t: np.ndarray, k1: float, k2: float) -> list[np.ndarray]:
        gap = max(abs(k1 - k2), 1e-12 / model.span)
        between = k1 * np.exp(-min(k1, k2) * t) * -np.expm1(-gap * t) / gap
        return [amount * np.exp(-k1 * t), amount * between]

    return _fit(model, draw, times, curve, ["A", "B"], unknowns)


@family()
def series_reactions(draw: Draw) -> Model:
    """The two rates of A -> B -> C, from measurements of A and B."""
    model = Model.lasting(draw.decades("span", 1, 500))
    rates = [draw.decades(name, 0.5, 10) / model.span for name in ("first", "second")]
    return _reactions(model, draw, rates, _sample_times(draw, model.span))


@family()
def rates_over_decades(draw: Draw) -> Model:
    """A fast reaction and a slow one, sampled evenly in the logarithm of time."""
    model = Model.lasting(draw.decades("span", 1, 500))
    slow, ratio = draw.decades("slow", 1, 4) / model.span, draw.decades("ratio", 30, 1e4)
    times = np.geomspace(0.2 / (slow * ratio), model.span, draw.integer("samples", 10, 20))
    times = np.vectorize(significant)(times, 3)
    return _reactions(model, draw, [slow * ratio, slow], times)


@family()
def oscillation(draw: Draw) -> Model:
    """The frequency and the damping of a spring. Other frequencies may be local optima."""
    model = Model.lasting(draw.decades("span", 1, 50))
    frequency = 2 * np.pi * draw.uniform("periods", 0.5, 3) / model.span
    first = draw.decades("first", 0.1, 10)
    low, high = (significant(frequency * draw.uniform(*it), 2) for it in _FREQUENCY_RANGE)
    model.free("w", RATE, model.constant("w_low", low, RATE), model.constant("w_high", high, RATE))
    damping = _free(model, draw, "c", draw.decades("decays", 0.3, 2) / model.span, RATE)
    model.state("x", LENGTH, "v", initial=model.constant("x0", first, LENGTH))
    model.state("v", SPEED, "-w^2 * x - 2 * c * v", initial="0")

    def curve(t: np.ndarray, w: float, c: float) -> list[np.ndarray]:
        root = np.sqrt(complex(c * c - w * w)) or 1e-6 * w
        slow, fast = -c + root, -c - root
        return [first * ((slow * np.exp(fast * t) - fast * np.exp(slow * t)) / (2 * root)).real]

    unknowns = [Unknown(frequency, low, high), damping]
    return _fit(model, draw, _sample_times(draw, model.span, 14), curve, ["x"], unknowns)


_FREQUENCY_RANGE = (("w_below", 0.1, 0.8), ("w_above", 1.2, 3))


@family()
def start_time(draw: Draw) -> Model:
    """A rise that begins at an unknown time, which is the end of a phase."""
    model = Model.lasting(draw.decades("span", 1, 100))
    level, delay = draw.decades("level", 0.1, 100), model.span * draw.uniform("delay", 0.08, 0.45)
    rate = _free(model, draw, "k", draw.decades("rises", 2, 10) / model.span, RATE)
    latest = model.span * draw.choice("latest", (0.5, 0.8))
    model.state("x", MASS, initial="0")
    model.phase("still", f"for 0 .. {model.constant('latest', latest, TIME)}").rates["x"] = "0"
    model.phase("rise").rates["x"] = f"k * ({model.constant('top', level, MASS)} - x)"

    def curve(t: np.ndarray, k: float, begin: float) -> list[np.ndarray]:
        return [-level * np.expm1(-k * np.maximum(t - begin, 0))]

    times = _sample_times(draw, model.span, 12)
    return _fit(model, draw, times, curve, ["x"], [rate, Unknown(delay, 0, latest)])


@family(0.7)
def second_dose(draw: Draw) -> Model:
    """A rate of decay and the size of a jump. A sample at the jump sees the later side."""
    model = Model.lasting(draw.decades("span", 1, 100))
    times, first = _sample_times(draw, model.span, 8), draw.decades("first", 0.1, 100)
    index = draw.integer("sample_before", 2, len(times) - 4)
    when = times[index] if draw.chance("on_sample", 0.3) else times[index : index + 2].mean()
    unknowns = [
        _free(model, draw, "k", draw.decades("decays", 1, 6) / model.span, RATE),
        _free(model, draw, "dose", first * draw.decades("dose", 0.3, 5), MASS),
    ]
    model.state("x", MASS, "-k * x", initial=model.constant("x0", first, MASS))
    model.phase("first", f"until {model.constant('dosed', when, INSTANT)}")
    model.phase("second").lines.append("jump x = x + dose")

    def curve(t: np.ndarray, k: float, dose: float) -> list[np.ndarray]:
        return [first * np.exp(-k * t) + (t >= when) * dose * np.exp(-k * np.abs(t - when))]

    return _fit(model, draw, times, curve, ["x"], unknowns)

"""The problems of the discrete benchmark, with the best values known for them."""

from pathlib import Path
from typing import NamedTuple

_HERE = Path(__file__).parent


class Case(NamedTuple):
    """`best` is from exhaustive or tree search, dynamic programming or Bonmin, but for 1e."""

    problem: str
    segments: int | None
    best: float
    rule: str = ""  # one more line for the model
    params: tuple[tuple[str, float], ...] = ()

    @property
    def text(self) -> str:
        own = _HERE / "discrete_problems" / f"{self.problem}.ocp"
        path = own if own.exists() else _HERE.parent / "models" / f"{self.problem}.ocp"
        return f"{path.read_text(encoding='utf-8')}{self.rule}\n"


_MARS, _FREE = "earth_mars_on_off", (("least_run", 0.0),)
CASES = {
    "1a": Case("fishing", 12, 1.6767561),
    "1b": Case("fishing", 16, 1.4590587),
    "1c": Case("fishing", 60, 1.3490032),
    "1d": Case("fishing", 100, 1.3463311),
    "1e": Case("fishing", 200, 1.3448299),
    "1f": Case("fishing", 60, 1.3869937, "require dwell(w) >= 0.8"),
    "1g": Case("fishing", 60, 1.3536457, "require switches(w) <= 4"),
    "2a": Case("multimode", 40, 1.8422093),
    "2b": Case("egerstedt", 40, 1.0010538),
    "3": Case("tank", 50, 4.7325311),
    "4": Case("fuller", 50, 1.4733333e-5),
    "5": Case("unstable", 30, 0.02072371),
    "6": Case("fleet", 30, 1.5601396),
    "7": Case("cart", 40, 1.386078),
    "8a": Case(_MARS, 24, 93.977046, params=_FREE),
    "8b": Case(_MARS, 24, 93.977046),
    "8c": Case(_MARS, 48, 93.977046, params=_FREE),
    "8d": Case(_MARS, 48, 93.977046),
    "8e": Case(_MARS, 96, 91.040263, params=_FREE),
}
# Gates, either/or, exact ends and tight limits. Each file says where its best value is from.
HARD_CASES = {
    name: Case(name, None, best)
    for name, best in {
        "gate_boiler": 360.0,
        "either_box": 6.930828,
        "unit_commitment": 242100.0,
        "tight_pumps": 319.21,
        "tight_rendezvous": 0.36,
        "local_far_well": -4.0,
        "local_calcium": 1759.953,
        "grid_least_time": 3.4494897,
        "grid_train": 101.65712,
        "f8": 3.780856,
    }.items()
}
# These were written after the search, and nothing was tuned on them. The best value of `lander` is
# from the rocket equation and that of `gears` from a quadrature. HiGHS proved the first two,
# and the other two are the least found.
FRESH_CASES = {
    name: Case(name, None, best)
    for name, best in {
        "cold_room": 12.768652,
        "battery": -68.435872,
        "van_der_pol": 1.305651,
        "dosing": 22.463059,
        "lander": 30.645139,
        "gears": 19.182448,
    }.items()
}
# No best value is known for these, so each is measured from its relaxed one.
MORE_CASES = {
    "long": Case("unstable", 60, 0.00897461, params=(("n", 60),)),
    "fine": Case("fishing", 1000, 1.34408),
}

"""Small models with dates, planets and phases."""

from support.solving import ROOT

PORKCHOP = (ROOT / "examples" / "porkchop.ocp").read_text()
WINDOW = (ROOT / "models" / "mars_window.ocp").read_text().replace("= 200\n", "= 16\n")

# A coast to Mars with a change of velocity on the way, and a state that only one phase has.
MANOEUVRE = """\
problem manoeuvre
param launch [date] = date("2028-11-20")
time t [day] from launch
state r[3] [km]
state v[3] [km/s]
r' = v
v' = -gm("sun") * r / norm(r)^3
initial r = position("emb", t)
final r = position("mars", t)
phase outward for 100
end
phase onward for 200
  jump v = v + (0.3, -0.2, 0.1) [km/s]
  state dose
  dose' = 1 [1/day]
  initial dose = 0
end
output speed [km/s] = norm(v)
output arrival [date] = final(t)
option segments = 6
"""

# Once round a circle of 7000 km, in axes that the model does not name.
ORBIT = """\
problem orbit
param start [date] = date("2016-12-31T23:30")
time t [s] from start to start + 5800 [s]
state r[3] [m]
state v[3] [km/h]
r' = v
v' = -gm("earth") * r / norm(r)^3
initial r = (7000, 0, 0) [km]
initial v = sqrt(gm("earth") / 7000 [km]) * (0, 0.6, 0.8)
option segments = 8
"""

"""Two-body motion in units where μ = 1, on arrays whose first axis is the component.

The elements are equinoctial: the mean motion n, the eccentricity vector (f, g), the inclination
vector (h, k) and the mean longitude λ. They describe every ellipse that is not exactly retrograde,
and are NaN for a hyperbola. The formulas are in Battin, An Introduction to the Mathematics and
Methods of Astrodynamics, sections 4.5, 10.4 and 10.5.
"""

import numpy as np

from quscp_dsl.core.arrays import Array

_ITERATIONS = 30  # on Kepler's equation, at most
_TOLERANCE = 1e-9  # of the last correction to an anomaly


def length(vectors: Array) -> Array:
    return np.sqrt((vectors**2).sum(axis=0))


def cross(first: Array, second: Array) -> Array:
    (a, b, c), (x, y, z) = first, second
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def local_axes(position: Array, normal: Array) -> Array:
    """(axis, component, ...): the radial, transverse and normal unit vectors."""
    radial = position / length(position)
    transverse = cross(normal, radial)
    transverse /= length(transverse)
    return np.array([radial, transverse, cross(radial, transverse)])


def coasted(position: Array, velocity: Array, duration: Array) -> tuple[Array, Array]:
    """The position and velocity after `duration`, on any conic.

    Kepler's equation in the universal anomaly χ is solved by Laguerre's method, as Conway proposed.
    """
    radius, radial = length(position), (position * velocity).sum(axis=0)
    alpha = 2 / radius - (velocity**2).sum(axis=0)  # 1 / semi-major axis
    excess = np.sqrt(np.abs(alpha)) + 1e-9
    escaping = np.minimum(
        np.arcsinh(np.abs(duration) * excess / radius) / excess, np.cbrt(6 * np.abs(duration))
    )
    chi = np.where(alpha > 0, alpha * duration, np.sign(duration) * escaping)
    for _ in range(_ITERATIONS):
        u0, u1, u2, u3 = _universal_functions(chi, alpha)
        miss = radius * u1 + radial * u2 + u3 - duration
        slope, bend = radius * u0 + radial * u1 + u2, radial * u0 + (1 - alpha * radius) * u1
        step = 5 * miss / (slope + np.sqrt(np.abs(16 * slope**2 - 20 * miss * bend)))
        chi = chi - np.where(alpha > 0, step, step.clip(-1 / excess, 1 / excess))
        if not np.any(np.abs(step) > _TOLERANCE):
            break
    u0, u1, u2, _ = _universal_functions(chi, alpha)
    reached = radius * u0 + radial * u1 + u2
    return (
        (1 - u2 / radius) * position + (radius * u1 + radial * u2) * velocity,
        -u1 / (reached * radius) * position + (1 - u2 / reached) * velocity,
    )


def _universal_functions(chi: Array, alpha: Array) -> tuple[Array, Array, Array, Array]:
    """Battin's U0 to U3, from Stumpff's functions of z = α χ²."""
    z = alpha * chi**2
    root, is_small = np.sqrt(np.abs(z)) + 1e-300, np.abs(z) < 1e-4
    hyperbolic = np.where(z > 0, 0.0, root)
    with np.errstate(all="ignore"):
        c2 = (1 - np.where(z > 0, np.cos(root), np.cosh(hyperbolic))) / z
        c3 = (1 - np.where(z > 0, np.sin(root), np.sinh(hyperbolic)) / root) / z
    c2, c3 = np.where(is_small, 1 / 2 - z / 24, c2), np.where(is_small, 1 / 6 - z / 120, c3)
    return 1 - z * c2, chi * (1 - z * c3), chi**2 * c2, chi**3 * c3


def elements_of(position: Array, velocity: Array) -> Array:
    """(n, f, g, h, k, λ) of a position and a velocity."""
    momentum = cross(position, velocity)
    normal = momentum / length(momentum)
    h, k = -normal[1] / (1 + normal[2]), normal[0] / (1 + normal[2])
    axes = _equinoctial_axes(h, k)
    eccentricity = cross(velocity, momentum) - position / length(position)
    (f, g), (x, y) = ((axes * it).sum(axis=1) for it in (eccentricity, position))
    true = np.arctan2(y, x)
    e_cos, e_sin = f * np.cos(true) + g * np.sin(true), f * np.sin(true) - g * np.cos(true)
    root = np.sqrt(1 - f**2 - g**2)
    mean = true - 2 * np.arctan2(e_sin, 1 + root + e_cos) - root * e_sin / (1 + e_cos)
    return np.array([(root / length(momentum)) ** 3, f, g, h, k, mean])


def state_of(elements: Array) -> tuple[Array, Array]:
    """The position and velocity that the elements give."""
    n, f, g, h, k, _ = elements
    cos, sin = true_longitude(elements)
    along, across = _equinoctial_axes(h, k)
    p = n ** (-2 / 3) * (1 - f**2 - g**2)
    position = p / (1 + f * cos + g * sin) * (cos * along + sin * across)
    return position, ((cos + f) * across - (sin + g) * along) / np.sqrt(p)


def true_longitude(elements: Array, tolerance: float = _TOLERANCE) -> tuple[Array, Array]:
    """Its cosine and sine, by way of the eccentric longitude F in λ = F + g cos F - f sin F."""
    _, f, g, _, _, mean = elements
    eccentric = mean + f * np.sin(mean) - g * np.cos(mean)
    for _ in range(_ITERATIONS):
        cos, sin = np.cos(eccentric), np.sin(eccentric)
        e_sin, distance = f * sin - g * cos, 1 - f * cos - g * sin
        step = ((eccentric - e_sin - mean) / distance).clip(-1, 1)
        if not np.any(np.abs(step) > tolerance):
            break
        eccentric = eccentric - step
    lead = e_sin / (1 + np.sqrt(1 - f**2 - g**2))
    return (cos - f + g * lead) / distance, (sin - g - f * lead) / distance


def gauss_matrix(elements: Array, tolerance: float = _TOLERANCE) -> Array:
    """(6, 3, ...): the elements' rates for unit radial, transverse and normal accelerations."""
    n, f, g, h, k, _ = elements
    cos, sin = true_longitude(elements, tolerance)
    square = 1 - f**2 - g**2
    axis, root = 1 / np.cbrt(n) ** 2, np.sqrt(square)
    b = np.sqrt(axis) * root
    w, e_sin = 1 + f * cos + g * sin, f * sin - g * cos
    r, zero = b / w, np.zeros_like(b)  # r is the radius over the angular momentum
    tilt, turn, slowing = r * (h * sin - k * cos), r * (1 + h**2 + k**2) / 2, -3 * n * axis / b
    return np.array(
        [
            [slowing * e_sin, slowing * w, zero],
            [b * sin, b * cos + r * (cos + f), -g * tilt],
            [-b * cos, b * sin + r * (sin + g), f * tilt],
            [zero, zero, turn * cos],
            [zero, zero, turn * sin],
            [-b * (w - 1) / (1 + root) - 2 * root * r, (b + r) * e_sin / (1 + root), tilt],
        ]
    )


def _equinoctial_axes(h: Array, k: Array) -> Array:
    """(2, 3, ...): the unit vectors in the orbit's plane at the longitudes 0 and 90°."""
    axes = [[1 + h**2 - k**2, 2 * h * k, -2 * k], [2 * h * k, 1 - h**2 + k**2, 2 * h]]
    return np.array(axes) / (1 + h**2 + k**2)

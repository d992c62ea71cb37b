"""Problems with exact solutions, on meshes that are too coarse for them."""

import dataclasses
import math

import numpy as np
import skfem
from exact import invert_all, relaxation
from scipy.special import ive, j0, jn_zeros, kv, kve

from subdiff import Problem, make_mesh, solve

HELD = {"all": {"value": 0}}


@dataclasses.dataclass
class Known:
    """`columns` are exact functions of t, and `field` is one of the place and t."""

    mesh: object
    model: dict
    times: list
    columns: dict
    field: object = None
    probes: dict = dataclasses.field(default_factory=dict)

    def solve(self, **more):
        problem = Problem(self.mesh, **self.model | more)
        return solve(
            problem, self.times[-1], times=self.times, frames=0, probes=self.probes, exact=self.field
        )

    def error(self, result):
        """The largest, each relative to the value at its own time."""
        errors = [
            result.series[name] / list(map(exact, self.times)) - 1 for name, exact in self.columns.items()
        ]
        if self.field is not None:
            errors.append(result.series["error"] / result.series["norm"])
        return np.abs(errors).max()


def in_time(transform):
    return lambda t: invert_all(transform, t)


def layer(mesh=None, times=(1e-4, 1e-2), alpha=0.6):
    """A slab soon after one face is wetted."""

    def u(x, s):
        q = s ** (alpha / 2)
        return (np.exp(-q * x) + np.exp(-q * (2 - x))) / (1 + np.exp(-2 * q)) / s

    columns = {
        "integral": in_time(lambda s: np.tanh(s ** (alpha / 2)) / s ** (1 + alpha / 2)),
        "flux.left": in_time(lambda s: np.tanh(s ** (alpha / 2)) * s ** (alpha / 2 - 1)),
    }
    model = {"alpha": alpha, "boundary": {"left": {"value": 1}}}
    mesh = mesh or make_mesh("interval", cells=20)
    return Known(mesh, model, list(times), columns, lambda x, t: invert_all(lambda s: u(x, s), t))


def layer_in_a_plate():
    return layer(make_mesh("rectangle", cells=8), (1e-3, 1e-2))


def coat(alpha=0.8, width=0.015, slow=0.01):
    """A sphere releases through a coat that is thinner than a cell."""

    def amplitudes(s):
        inner, outer = s ** (alpha / 2), s ** (alpha / 2) / math.sqrt(slow)
        # The outflow for u = 1 at the interface, from the core's side and from the coat's.
        core, shell = inner / np.tanh(inner) - 1, slow * (outer / np.tanh(outer * width) + 1)
        return inner, outer, core / (core + shell) / s

    def u(x, s):
        inner, outer, interface = amplitudes(s)
        core = 1 / s + (interface - 1 / s) * np.sinh(inner * x) / np.sinh(inner) / x
        within = np.maximum(x, 1)
        return np.where(
            x < 1, core, interface * np.sinh(outer * (1 + width - within)) / np.sinh(outer * width) / x
        )

    def flux(s):
        _, outer, interface = amplitudes(s)
        return -4 * np.pi * (1 + width) * slow * interface * outer / np.sinh(outer * width)

    model = {
        "alpha": alpha,
        "symmetry": "spherical",
        "regions": {"core": "x < 1"},
        "diffusivity": {"core": 1, "all": slow},
        "initial": {"core": 1, "all": 0},
        "boundary": {"right": {"value": 0}},
    }
    columns = {
        "flux.right": in_time(flux),
        "integral": in_time(lambda s: 4 * np.pi / 3 / s + flux(s) / s**alpha),
    }
    mesh = make_mesh("interval", 1 + width, 20)
    return Known(mesh, model, [0.005, 0.05], columns, lambda x, t: invert_all(lambda s: u(x, s), t))


def spot(alpha=0.75, radius=4):
    """A bleached spot of radius 1 in a closed disk."""

    def amplitude(q):
        """Of I₀(qr) inside the spot, times e^q."""
        wall = kve(1, q * radius) / ive(1, q * radius) * np.exp(-(q + q.real) * (radius - 1))
        return q * (kve(1, q) - wall * ive(1, q)) * np.exp(q.real - q)

    def mean(s):
        q = s ** (alpha / 2)
        return (0.2 + 0.8 * amplitude(q) * 2 * ive(1, q) / q) / s

    def centre(s):
        q = s ** (alpha / 2)
        return (0.2 + 0.8 * amplitude(q) * np.exp(-q.real)) / s

    model = {"alpha": alpha, "regions": {"spot": "hypot(x, y) < 1"}, "initial": {"spot": 0.2, "all": 1}}
    columns = {"mean.spot": in_time(mean), "centre": in_time(centre)}
    return Known(make_mesh("disk", radius, 8), model, [0.1, 1], columns, None, {"centre": [0, 0]})


def corner(refinements=2):
    """An L-shaped plate, whose solution has the singularity r^⅔."""
    shape = "hypot(x, y)^(2/3) * sin(2/3 * (atan2(x - y, -x - y) + 3*pi/4))"
    model = {
        "alpha": 0.5,
        "source": f"sqrt(t) / gamma(1.5) * {shape}",
        "boundary": {"all": {"value": f"t * {shape}"}},
    }
    return Known(skfem.MeshTri.init_lshaped().refined(refinements), model, [1], {}, f"t * {shape}")


def well(dimension=2, cells=24, alpha=0.8):
    """A point source, seen from a distance of 1. The walls are too far to matter."""

    def u(s):
        q = s ** (alpha / 2)
        return (kv(0, q) / 2 if dimension == 2 else np.exp(-q) / 4) / np.pi / s

    at = np.full(dimension, 4.0)
    model = {"alpha": alpha, "points": {"well": {"at": at, "rate": 1}}}
    mesh = make_mesh("rectangle" if dimension == 2 else "box", 8, cells, "p1")
    return Known(mesh, model, [0.5], {"far": in_time(u)}, None, {"far": at + np.eye(dimension)[0]})


def cube(element="p2", cells=3):
    """One mode in 3D."""
    mode = "sin(pi*x) * sin(pi*y) * sin(pi*z)"
    columns = {"integral": lambda t: relaxation(0.5, 3 * np.pi**2, t) * (2 / np.pi) ** 3}
    exact = f"{mode} * mittag_leffler(-3 * pi^2 * sqrt(t), 0.5)"
    model = {"alpha": 0.5, "initial": mode, "boundary": HELD}
    return Known(make_mesh("box", 1, cells, element), model, [0.1, 1], columns, exact)


def drum():
    """One mode of a disk, with curved cells."""
    (root,) = jn_zeros(0, 1)

    def exact(x, y, t):
        return j0(root * np.hypot(x, y)) * relaxation(0.7, root**2, t)

    model = {"alpha": 0.7, "initial": lambda x, y: exact(x, y, 0), "boundary": HELD}
    columns = {"centre": lambda t: exact(0, 0, t)}
    return Known(make_mesh("disk", 1, 2, "p2"), model, [0.1, 1], columns, exact, {"centre": [0, 0]})


def plume(upwind=None, diffusivity=0.01):
    """A Gaussian in a flow."""
    variance = f"(0.005 + 2 * {diffusivity} * t)"
    exact = f"sqrt(0.005 / {variance}) * exp(-(x - 0.5 - t)^2 / 2 / {variance})"
    model = {"alpha": 1, "diffusivity": diffusivity, "velocity": [1], "initial": exact, "upwind": upwind}
    model["boundary"] = {"left": {"value": 0}}
    return Known(make_mesh("interval", 2, 100), model, [0.3, 0.6], {}, exact)


def fast_plume():
    return plume("streamline", 1e-4)


def wave():
    exact = "sin(pi*x) * mittag_leffler(-pi^2 * t^1.8, 1.8)"
    model = {"alpha": 1.8, "initial": "sin(pi*x)", "boundary": HELD}
    return Known(make_mesh("interval", cells=10), model, [1, 2], {}, exact)


def nonlinear():
    """k = 1 + u, with a logistic source and the rest that makes u = t·sin(πx)."""
    exact = "(t * sin(pi*x))"
    rest = (
        f"sqrt(t) / gamma(1.5) * sin(pi*x) + pi^2 * ({exact} + 2 * {exact}^2 - t^2) - {exact} * (1 - {exact})"
    )
    model = {"alpha": 0.5, "diffusivity": "1 + u", "source": f"u * (1 - u) + {rest}", "boundary": HELD}
    return Known(make_mesh("interval", cells=8), model, [0.5, 1], {}, exact)


PROBLEMS = [layer, layer_in_a_plate, coat, spot, corner, well, cube, drum, plume, fast_plume, wave, nonlinear]

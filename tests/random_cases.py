"""Random linear problems, and how far two runs of one are apart."""

import numpy as np

from subdiff import Problem, make_mesh


def random_case(seed, cells=(300, 20, 7)):
    """A problem and the options of its run. `cells` are those along a side in 1D, 2D and 3D."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def decades(low, high):
        return float(10 ** rng.uniform(low, high))

    dimension, end = pick(1, 2, 2, 2, 3), decades(-1, 3)
    count = cells[dimension - 1]
    mesh = make_mesh(["interval", "rectangle", "box"][dimension - 1], 1, count)
    across = "x" if dimension == 1 else "y"

    def signal():
        begin, width = end * rng.uniform(0, 0.6), end * decades(-4, -0.7)
        return pick(
            "1",
            f"(1 - exp(-t/{width!r}))",
            f"(t < {width!r})",
            f"({begin!r} < t < {begin + width!r})",
            f"exp(-((t - {begin!r})/{width!r})^2)",
            f"sin({decades(0, 1.5) / end!r}*t)",
            f"sqrt(t/{end!r})",
        )

    def datum():
        if rng.random() < 0.15:
            return {"table": (np.sort(rng.uniform(0, end, 6)), rng.uniform(0, 1, 6))}
        return f"{pick('1', f'(1 + {across})', f'cos(3*{across})')}*{signal()}"

    def memory():
        order = pick(0.1, 0.3, 0.5, 0.7, 0.9, 1)
        return pick(
            {"alpha": order},
            {"alpha": order},
            {"alpha": [1, 0.4], "weights": [1, decades(-2, 0)]},
            {"alpha": 0.6, "tempering": decades(-1, 2) / end},
            {"alpha": {"inner": order, "all": pick(0.4, 0.8)}},
            {"alpha": 1.3},
        )

    def field():
        k = decades(-2, 0.5) / end**0.6
        model = memory() | {
            "diffusivity": pick(k, k, f"{k!r}*(1 + x)", {"inner": k * decades(0, 5), "all": k}),
            "capacity": pick(1, 1, {"inner": decades(-3, 3), "all": 1}),
            "initial": pick(0, 0, 1, "x < 0.5", f"exp(-40*(x - 0.3)^2)*{across}"),
            "source": pick("0", "0", f"exp(-30*(x - 0.6)^2)*{signal()}/{end**0.5!r}"),
            "boundary": {
                "left": pick(
                    {"value": datum()}, {"value": datum()}, {"transfer": 10 * k, "ambient": datum()}
                ),
                "right": pick({"value": 0}, {"flux": 0}, {"flux": f"{k!r}*{signal()}"}, {"transfer": k}),
            },
        }
        if model["alpha"] != 1.3 and rng.random() < 0.4:
            speed = k * count * rng.uniform(0.1, 1.3)  # the cell Péclet number stays below 1
            model["velocity"] = [speed, f"{speed!r}*0.3*x", 0][:dimension]
        return model

    model, rate = field(), decades(-1, 2) / end**0.6
    if rng.random() < 0.25:
        unit, other = decades(-6, 6), pick({"diffusivity": 0}, {"diffusivity": 0.01 / end})
        model["source"] += f" - {rate!r}*(a - b/{unit!r})"
        other |= {"alpha": pick(0.5, 1), "source": f"{rate!r}*({unit!r}*a - b)"}
        model = {"species": {"a": model, "b": other}}
    elif rng.random() < 0.3:
        model["source"] += f" - {rate!r}*u"
    problem = Problem(mesh, regions={"inner": "0.4 < x < 0.7"}, **model)
    times = pick(
        {"count": 21}, {"count": 15, "spacing": "log", "start": end * decades(-8, -2)}, [end / 3, end]
    )
    probes = {"near": [0.05, 0.5, 0.5][:dimension], "far": [0.9, 0.3, 0.6][:dimension]}
    return problem, {"end": end, "times": times, "frames": 4, "probes": probes}


def tolerances_apart(found, exact, rtol=1e-6):
    """The most in any column or frame, and its name.

    atol is 1e-9 of a species' size, or of a flux's. On the unit cube, all its other columns have its unit.
    """
    frames = {name: _by_species(run) for name, run in (("found", found), ("exact", exact))}
    apart = {}
    for species, values in frames["exact"].items():
        prefix = "" if species == "u" else f"{species}."
        size = max(abs(values).max(), exact.series[f"{prefix}norm"].max())
        apart[f"frames of {species}"] = _apart(frames["found"][species], values, rtol, size)
        fluxes = [abs(v).max() for name, v in exact.series.items() if name.startswith(f"{prefix}flux.")]
        for name, column in exact.series.items():
            if name.startswith(prefix):
                apart[name] = _apart(
                    found.series[name], column, rtol, max(fluxes) if "flux." in name else size
                )
    return max((value, name) for name, value in apart.items())


def _by_species(result):
    frames = [u if isinstance(u, dict) else {"u": u} for u in result.frames.values()]
    return {name: np.array([frame[name] for frame in frames]) for name in frames[0]}


def _apart(found, exact, rtol, size):
    return float((abs(found - exact) / (rtol * abs(exact) + 1e-9 * size + 1e-300)).max())

"""Speed and memory, as ratios measured in one run.

    python scripts/benchmark.py [NAME ...]

Without names it runs all but the large ones, which take many minutes: released, ramp, million, multigrid,
maps, stages, methods, coverage and tracer. It needs `pip install -e ".[benchmark]"`.
"""

import argparse

from benchmarks import defaults, fitting, maps, meshes, odes, regions, scale, square, tables

USUAL = [defaults.floors, defaults.estimate, defaults.auto, defaults.cores]
USUAL += [square.step, square.horizon, square.pycaputo, odes.coupled, odes.long, odes.accuracy]
USUAL += [square.adaptive, scale.krylov, scale.sweep, regions.regions, regions.orders, scale.frames]
USUAL += [meshes.meshes, tables.tables]
LARGE = [defaults.released, defaults.ramp, maps.maps]
LARGE += [scale.million, scale.multigrid, square.stages, odes.methods, fitting.coverage, fitting.tracer]

if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in USUAL + LARGE}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benchmarks))
    names = parser.parse_args().names or [benchmark.__name__ for benchmark in USUAL]
    for unknown in set(names) - set(benchmarks):
        parser.error(f"there is no benchmark {unknown!r}")
    for name in names:
        print(f"{name}: {benchmarks[name].__doc__}", flush=True)
        benchmarks[name]()

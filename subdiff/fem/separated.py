"""The data of a linear problem, as fixed shapes in space that functions of time scale."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.discrete import Discretization
from subdiff.fem.equation import Equation
from subdiff.fem.terms import CANCELLATION, Source
from subdiff.integrate.krylov.inputs import Inputs, OutOfReach
from subdiff.model.fields import Field, Tabulated
from subdiff.model.formulas.breaks import GOLDEN

_MOST_SHAPES = 100  # of one datum
_LEARNT = 1e-12  # of a datum's size: a larger remainder gives a new shape
_KEPT = 1e-10  # and a larger one later on ends the projection
_QUIET = 24  # times in a row that show nothing new, after which the search ends


@dataclass(frozen=True, eq=False)
class _Datum:
    """The held values or the loads at some nodes are factors(times) @ shapes."""

    nodes: Array
    shapes: Array
    factors: Callable[[Array], Array]
    weights: Array
    table: tuple[Array, Array] | None = None  # its one factor, if that is straight between these points


class Separated:
    """`held` and `loads` have, for each species, a row over all its nodes for each of the inputs."""

    def __init__(self, discrete: Discretization, end: float, breaks: Array) -> None:
        self._end, self._breaks = end, breaks
        self._sampled_nodes = 0
        data = [
            (own.name, is_held, datum)
            for own in discrete.equations
            for is_held, found in ((True, self._held(own)), (False, self._loads(own)))
            for datum in found
        ]
        self._data = [datum for *_, datum in data]

        def rows(own: Equation, held: bool, constant: Array) -> Matrix:
            blocks = [
                _spread(datum, own.space.size, (name, is_held) == (own.name, held))
                for name, is_held, datum in data
            ]
            return sparse.csr_array(sparse.vstack([sparse.csr_array(constant[None]), *blocks]))

        self.held = {own.name: rows(own, True, own.held.constant()) for own in discrete.equations}
        self.loads = {own.name: rows(own, False, own.load) for own in discrete.equations}
        weights = np.concatenate([np.ones(1), *(datum.weights for datum in self._data)])
        firsts = np.cumsum([1, *(len(datum.shapes) for datum in self._data)]).tolist()
        tables = {first: datum.table for first, datum in zip(firsts, self._data, strict=False) if datum.table}
        loads, offsets = discrete.driven_by(self.held, self.loads)
        self.inputs = Inputs(loads, offsets, self.factors, weights, self._sampled_nodes, tables)

    def factors(self, times: Array) -> Array:
        return np.hstack([np.ones((len(times), 1)), *(datum.factors(times) for datum in self._data)])

    def _held(self, equation: Equation) -> Iterator[_Datum]:
        for nodes, x, share, field in equation.held.timed():
            products = field.products()
            shapes = np.array([share * profile.evaluate(x, 0.0) for profile, _ in products])
            datum = _scaled(nodes, shapes, [factor for _, factor in products], {}) if products else None
            yield (
                datum
                if datum and self._serves(datum)
                else self._sampled(nodes, partial(_held_values, field, x, share))
            )

    def _loads(self, equation: Equation) -> Iterator[_Datum]:
        for source in equation.timed:
            products = source.products
            if products and self._serves(
                datum := _scaled(products.nodes, products.loads, products.factors, source.zero)
            ):
                yield datum
            else:
                nodes = source.nodes()
                yield self._sampled(nodes, partial(_load, source, nodes))

    def _serves(self, datum: _Datum) -> bool:
        """Whether its products are defined, and keep their digits when they are added up."""
        if not np.isfinite(datum.shapes).all():
            return False
        if len(datum.shapes) == 1:
            return True
        factors = datum.factors(self._end * (np.arange(1, 9) * GOLDEN % 1))
        parts, total = abs(factors) @ abs(datum.shapes), abs(factors @ datum.shapes)
        return bool(parts.max(initial=0) <= CANCELLATION * total.max(initial=0))

    def _sampled(self, nodes: Array, vector: Callable[[float], Array]) -> _Datum:
        self._sampled_nodes += len(nodes)
        learnt = _Learnt(vector, self._end, self._breaks)
        return _Datum(nodes, learnt.shapes, learnt.factors, learnt.weights)


class _Learnt:
    """The shapes of a datum that is no known sum of products, from its values at some times.

    That they serve is checked at every time at which the datum is used.
    """

    def __init__(self, vector: Callable[[float], Array], end: float, breaks: Array) -> None:
        self._vector = vector
        spread = (end * (k * GOLDEN % 1) for k in count(1))
        first = [vector(next(spread)) for _ in range(_QUIET)]
        self._usual = float(np.median([abs(values).max(initial=0) for values in first]))
        self.shapes, self._seen = np.zeros((0, len(first[0]))), list[Array]()
        for values in first:
            self._learn(values)
        edges = np.r_[0, breaks, end]
        for t in np.r_[
            end * np.geomspace(1e-12, 1, 13), (edges[1:] + edges[:-1])[:_MOST_SHAPES] / 2
        ].tolist():
            self._learn(vector(t))
        quiet = 0
        while quiet < _QUIET:
            quiet = 0 if self._learn(vector(next(spread))) else quiet + 1
        self.weights = np.zeros(0)
        if len(self.shapes):
            seen = np.array([np.pad(row, (0, len(self.shapes) - len(row))) for row in self._seen])
            _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
            self.shapes, self.weights = directions @ self.shapes, np.minimum(10 * sizes / sizes[0], 1)

    def _size(self, values: Array) -> float:
        return max(float(abs(values).max(initial=0)), self._usual, 1e-290)

    def _learn(self, values: Array) -> bool:
        """Whether they show a new shape."""
        rest = values = values / self._size(values)
        for _ in range(2):
            rest = rest - (self.shapes @ rest) @ self.shapes
        new = bool(abs(rest).max(initial=0) > _LEARNT)
        if new and len(self.shapes) == _MOST_SHAPES:
            raise OutOfReach(f"its data take more than {_MOST_SHAPES} shapes")
        if new:
            self.shapes = np.vstack([self.shapes, rest / np.linalg.norm(rest)])
        self._seen.append(self.shapes @ values)
        return new

    def factors(self, times: Array) -> Array:
        values = np.array([self._vector(t) for t in times.tolist()])
        factors = values @ self.shapes.T
        for t, row, rest in zip(times.tolist(), values, values - factors @ self.shapes, strict=True):
            if not abs(rest).max(initial=0) <= _KEPT * self._size(row):
                raise OutOfReach(f"its data take a new shape at t = {t:.6g}")
        return factors


def _scaled(nodes: Array, shapes: Array, factors: list[Field], zero: dict[str, np.float64]) -> _Datum:
    origin = np.zeros((3, 1))
    return _Datum(
        nodes,
        shapes,
        lambda times: np.hstack([factor.over(origin, times, zero) for factor in factors]),
        np.ones(len(factors)),
        (factors[0].times, factors[0].values) if isinstance(factors[0], Tabulated) else None,
    )


def _held_values(field: Field, x: Array, share: Array, t: float) -> Array:
    return share * field(x, t)


def _load(source: Source, nodes: Array, t: float) -> Array:
    total = np.zeros(source.space.size)
    source.add_load(total, t)
    return total[nodes]


def _spread(datum: _Datum, size: int, present: bool) -> Matrix:
    """Its shapes over all nodes, or as many rows of zeros."""
    entries = sparse.coo_array(datum.shapes * present)
    return sparse.csr_array(
        (entries.data, (entries.row, datum.nodes[entries.col])), (len(datum.shapes), size)
    )

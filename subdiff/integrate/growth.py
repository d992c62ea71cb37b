"""How fast the modes of a linearised system grow.

A mode is a solution exp(st)·v of the linearised equations: (Σ σ(s)·M − J) v = 0, with each store's symbol σ.
It grows if |arg s| < π/2, and |s| is its *rate*. A step much longer than 1/|s| damps it instead, lands on the
unstable state, and looks converged. Only evidence about the modes tells the two apart.

The evidence is sought from cheap to dear: a bound on the logarithmic norm, the signs of a response or of
the pivots, and then eigenvalues. Equations that do not act on each other in both directions are
examined apart.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from subdiff.arrays import Array, Matrix
from subdiff.integrate.linear import Factorizer, dense, require_finite
from subdiff.integrate.positivity import lowered, responds_positively
from subdiff.integrate.scales import balancing, in_units, links
from subdiff.integrate.spectrum import GROWING, LASTING, LOG_HUGE, SMALL, Spectrum, gershgorin, largest
from subdiff.integrate.stores import Shift
from subdiff.integrate.system import System
from subdiff.integrate.winding import winding_rate

_TINY = 32  # equations whose eigenvalues cost less than any bound
_QUICKEST = 1e-100  # swing that is looked for
_AHEAD = 100.0  # a linear system is examined for modes so much slower than asked, as longer steps will follow
_SECANT_STEPS = 3
_CLOSE = 0.3  # in the logarithm of a rate


class Linearization:
    """The system near (t, y). It answers for the fastest mode, and remembers what it has worked out."""

    def __init__(self, factorizer: Factorizer, t: float, y: Array) -> None:
        self.t, self.y = t, y
        self.jacobian = factorizer.system.jacobian(t, y)
        self._factorizer = factorizer
        self._blocks: list[_Block] | None = None

    def rate(self, above: float, angle: float = GROWING, moving: Array | None = None) -> float:
        """The greatest rate of a mode in the sector, or 0 if none is greater than `above`.

        `moving` marks the unknowns that change. A mode among those that rest is never set off.
        """
        if not self._factorizer.system.may_grow:
            return 0.0
        if self._blocks is None:
            self._blocks = self._examined()
        blocks = (block for block in self._blocks if moving is None or moving[block.rows].any())
        fastest = max((block.rate(above, angle) for block in blocks), default=0.0)
        return fastest if fastest > above else 0.0

    def within_a_swing(self, h: float) -> float:
        """This time or a shorter one, within which the Jacobian cannot turn an equation of order above 1."""
        system = self._factorizer.system
        stiffness = np.nan_to_num(np.asarray(abs(self.jacobian).sum(axis=1)).ravel(), posinf=0.0)
        swinging = (system.top_orders > 1) & (system.stores.diagonal(1.0) > 0)
        while h > _QUICKEST and (stiffness > system.inertia(-math.log(h)))[swinging].any():
            h /= 4
        return h

    def _examined(self) -> list["_Block"]:
        """A user's f may be linear without saying so. Its Jacobian is then examined once."""
        factorizer = self._factorizer
        jacobian, blocks = factorizer.examined or (None, [])
        if jacobian is not None and _same(self.jacobian, jacobian, factorizer.system.jacobian_error):
            for block in blocks:
                block.lasts = True
            return blocks
        blocks = list(self._split())
        if not factorizer.system.fields:
            factorizer.examined = self.jacobian, blocks
        return blocks

    def _split(self) -> Iterator["_Block"]:
        system, jacobian = self._factorizer.system, self.jacobian
        require_finite(jacobian)
        # A conserved quantity has the eigenvalue 0, which the Jacobian's error must not turn into growth.
        damping = system.jacobian_error * abs(jacobian.diagonal())
        jacobian = jacobian - (sparse.diags_array if sparse.issparse(jacobian) else np.diag)(damping)
        if system.growth_bound:
            yield from self._split_fields(jacobian, system.growth_bound(self.t, self.y))
            return
        groups = _coupled(system, jacobian)
        if len(groups) == 1:
            yield _Block(self._factorizer, slice(None), jacobian)
            return
        suspect = _disc_edges(system, jacobian) > 0
        for rows in groups:
            if len(rows) > 1 or suspect[rows[0]]:
                yield _Block(
                    Factorizer(replace(system, stores=system.stores.among(rows))),
                    rows,
                    jacobian[rows][:, rows],
                )

    def _split_fields(self, jacobian: Matrix, bound: float) -> Iterator["_Block"]:
        factorizer, system = self._factorizer, self._factorizer.system
        if bound <= 0:
            return
        if system.one_scale:
            yield _Block(factorizer, slice(None), jacobian, bound)
            return
        sizes = links(jacobian, system.fields)
        count, labels = connected_components(sizes > 0, connection="strong")
        for label in range(count):
            own = labels == label
            chosen = np.repeat(own, system.fields)
            part, rows = system.among(chosen), np.flatnonzero(chosen)
            units = np.repeat(balancing(sizes[own][:, own], 0.01), part.fields)
            yield _Block(type(factorizer)(part), rows, in_units(jacobian[rows][:, rows], units), bound)


class _Block:
    """Equations that all act on each other. `bound` is the system's own, on the eigenvalues."""

    def __init__(
        self, factorizer: Factorizer, rows: Array | slice, jacobian: Matrix, bound: float | None = None
    ) -> None:
        self.rows = rows
        self.lasts = factorizer.system.linear  # whether longer steps will ask about the same Jacobian
        self._factorizer, self._system = factorizer, factorizer.system
        self._jacobian, self._bound = jacobian, bound
        if bound is None and self._system.stores.mass is None and self._system.size > _TINY:
            self._jacobian = in_units(jacobian, balancing(jacobian))
        self._widest = LASTING if bound is None else GROWING  # on a mesh, modes that only ring do not count
        self._eigenvalues: Array | None = None
        self._resolved = 0.0  # they tell of modes down to this rate
        self._calm: dict[float, float] = {}  # for each sector, a rate that no mode in it passes
        self._found: dict[float, float] = {}  # with several stores: the rate in each sector

    def rate(self, above: float, angle: float) -> float:
        system = self._system
        if angle in self._found:
            return self._found[angle]
        known = self._eigenvalues is not None and above >= self._resolved
        if not known and self._shown_slower(above, angle):
            return 0.0
        counted = self._bound is None and system.size <= SMALL
        by_scaling = self._bound is None and not counted and not system.stores.single
        if self.lasts and not by_scaling and not (system.one_scale and system.stores.single):
            above /= _AHEAD
        if system.flows and self._bound is not None and not known:
            least = float(np.min(system.stores.symbol(math.log(above))))
            self._bound = lowered(self._factorizer, self._jacobian, least, self._bound)
        if system.stores.single:
            if not known:
                spectrum = Spectrum(self._factorizer, self._jacobian, 1.0)
                self._eigenvalues = spectrum.rightmost(system.stores.symbol(math.log(above)), self._bound)
                self._resolved = 0.0 if system.one_scale or spectrum.complete else above
            return self._rate_of_eigenvalues(above, angle)
        if counted:
            rate = winding_rate(system, dense(self._jacobian), above, angle)
        else:
            rate = self._scaled_rate(above, angle)
        if rate > above and not by_scaling:  # there, the estimate is good only near `above`
            self._found[angle] = rate
        elif rate <= above:
            self._calm[angle] = above
        return rate

    def _rate_of_eigenvalues(self, above: float, angle: float) -> float:
        assert self._eigenvalues is not None
        derivative = self._system.stores[0].derivative
        suspects = self._eigenvalues[abs(np.angle(self._eigenvalues)) < angle * derivative.steepest]
        suspects = suspects[abs(suspects) > derivative.symbol(math.log(above)) / 10]
        if len(suspects) and np.angle(suspects).any():
            suspects = suspects[abs(np.angle(suspects)) < derivative.rim(abs(suspects), angle)]
        return math.exp(min(derivative.log_rate(abs(suspects).max()), LOG_HUGE)) if len(suspects) else 0.0

    def _shown_slower(self, above: float, angle: float) -> bool:
        system = self._system
        if any(above >= rate and min(angle, self._widest) <= own for own, rate in self._calm.items()):
            return True
        if system.size <= _TINY and self._bound is None:
            return False
        if self._bound is None and system.stores.of_rates and abs(self._jacobian - self._jacobian.T).max():
            return False  # above order 1, a mode can grow although its eigenvalue lies to the left
        shift = self._shift(above, angle)
        if self._bound is not None:
            bounded = np.all(self._bound <= shift)
        else:
            bounded = np.all(_disc_edges(system, self._jacobian) <= system.stores.diagonal(shift))
        if bounded:
            return True
        return (system.flows and self._shown_by_signs(above, angle)) or self._shown_by_pivots(
            above, angle, shift
        )

    def _shift(self, rate: float, angle: float) -> Shift:
        """The real part of an eigenvalue at the sector's rim. In one field alone, the fastest is real."""
        system = self._system
        shift = system.stores.symbol(math.log(rate))
        if system.one_scale:
            return shift
        return shift * max(math.cos(min(angle, GROWING) * system.stores.steepest.max()), 0.01)

    def _shown_by_signs(self, above: float, angle: float) -> bool:
        for rate in (above / _AHEAD, above) if self.lasts else (above,):
            if responds_positively(self._factorizer, self._shift(rate, angle), self._jacobian):
                self._note_calm(rate, angle)
                return True
        return False

    def _note_calm(self, rate: float, angle: float) -> None:
        self._calm[LASTING if self._system.one_scale or angle >= GROWING else angle] = rate

    def _shown_by_pivots(self, above: float, angle: float, shift: Shift) -> bool:
        system = self._system
        if system.size <= _TINY or (self._bound is None and not _symmetric_positive(system.stores.mass)):
            return False
        if not self._factorizer.definite(shift, self._jacobian):
            return False
        self._note_calm(above, angle)
        return True

    def _scaled_rate(self, above: float, angle: float) -> float:
        """With several stores, each is given its symbol at the rate in question. An eigenvalue above 1 then
        shows a faster mode. On a mesh, secant steps towards the eigenvalue 1 tell how fast.
        """
        stores = self._system.stores

        def log_excess(log_rate: float) -> float:
            spectrum = Spectrum(self._factorizer, self._jacobian, stores.symbol(log_rate))
            found = spectrum.rightmost(1.0, self._bound)
            return math.log(largest(found, angle * stores.steepest.max()) + 1e-300)

        log_rate, order = math.log(above), stores.steepest.max()
        excess = log_excess(log_rate)
        for _ in range(_SECANT_STEPS if self._bound is not None else 0):
            if not excess / stores.orders.min() - excess / order > _CLOSE:
                break
            stride = excess / order
            if (beyond := log_excess(log_rate + stride)) < -_CLOSE:
                break
            order = np.clip((excess - beyond) / stride, stores.orders.min(), stores.steepest.max())
            log_rate, excess = log_rate + stride, beyond
        return math.exp(min(log_rate + excess / order, LOG_HUGE))


def _same(new: Matrix, old: Matrix, error: float) -> bool:
    if new is old:
        return True
    return sparse.issparse(new) == sparse.issparse(old) and (abs(new - old) - error * abs(old)).max() <= 0


def _disc_edges(system: System, jacobian: Matrix) -> Array:
    """The greatest of these bounds the logarithmic norm, and so the real part of every eigenvalue."""
    return gershgorin(jacobian) if system.stores.mass is None else np.full(system.size, np.inf)


def _symmetric_positive(mass: Matrix | None) -> bool:
    return mass is None or bool(
        (mass.diagonal() >= 0).all() and abs(mass - mass.T).max() <= 1e-12 * mass.max()
    )


def _coupled(system: System, jacobian: Matrix) -> list[Array]:
    """The sets of equations within which each acts on every other, perhaps through a third."""
    if not sparse.issparse(jacobian) and (np.count_nonzero(jacobian) == jacobian.size or system.size == 1):
        return [np.arange(system.size)]
    ties = abs(sparse.csr_array(jacobian))
    if system.stores.mass is not None:
        ties = ties + abs(sparse.csr_array(system.stores.mass))
    ties.eliminate_zeros()
    labels = connected_components(ties, connection="strong")[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

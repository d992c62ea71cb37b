"""The length of the next adaptive step, from the errors of those before it."""

from subdiff.arrays import State

E_FOLDS = 2.5  # of a growing mode in one step; seven stages follow that to 1e-9
_MAX_STRETCH = 10.0  # from one step to the next
_FREE_STRETCH = 3.0  # where Newton has found the present length hard
_SAFETY = 0.8


class Control:
    """`h` is the length to try next. Errors are multiples of what is allowed, and go like h^`order`."""

    def __init__(self, order: int, unknowns: int) -> None:
        self.h = 0.0
        self.opening_h = 0.0  # the first step of the latest leg
        self._order = order
        self._held = 0  # steps of the present length
        # A new length needs new factors, so a large system waits until the gain is large.
        self._worthwhile = 1.3 if unknowns < 100 else 3 if unknowns < 3000 else 6

    def open_leg(self, first_try: float) -> None:
        self.h = 4 * self.opening_h or first_try
        self._held = 0

    def reject(self, rejected: list[tuple[float, float]], opening: bool) -> None:
        """`rejected` holds each length that has been tried for this step, with its error."""
        self._held = 0
        (before, earlier_error), (h, error) = rejected[-2:][0], rejected[-1]
        if opening:  # it meets the singularity, where the error is only of first order
            self.h = h * max(1e-3, 0.3 / error)
        elif h < before and error < earlier_error < error * (before / h) ** 2:  # so does a rough place
            self.h = h * max(0.1, 0.5 / error)
        else:
            self.h = h * max(0.2, _SAFETY * error ** (-1 / self._order))

    def accept(self, h: float, error: float, rate: float, opening: bool, free: bool) -> None:
        """`rate` is that of the fastest growth. A new length is `free` if new factors are due anyway."""
        self._held += 1
        self.h = h
        if opening:  # its error says little about the next step's
            self.opening_h = h
            return
        factor = min(_MAX_STRETCH, _SAFETY * max(error, 1e-20) ** (-1 / self._order))
        if rate:
            factor = min(factor, E_FOLDS / (rate * h))
        if free:
            factor = min(factor, _FREE_STRETCH)
        if free or factor >= max(1.3, self._worthwhile - self._held / 5):
            self.h = h * factor
            self._held = 0

    def state(self) -> State:
        return {"held": self._held, "h": self.h, "opening_h": self.opening_h}

    def restore(self, state: State) -> None:
        self._held, self.h, self.opening_h = state["held"], state["h"], state["opening_h"]

"""The limits of a run's work and time, which every long loop checks.

Work is counted in units of about a microsecond, from the sizes of what is computed. So a run that stays within its
limit of work does the same on any machine; the clock only ever stops it. That holds too when the user lifts the limit
of work: the parts of the run keep their shares of it, and go on further only where they would have been cut short.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfTimeError(Exception):
    """The work or the time of a run, or of a portion of it, is spent."""


@dataclass
class Portion:
    """Tells afterwards whether a part of a run was cut short. `renew` grants it its whole share again."""

    renew: Callable[[], None]

    is_spent: bool = False


@dataclass
class _Limit:
    """A limit that is passed when both the share `used` of the work and so many `seconds` are."""

    used: float
    seconds: float


class Budget:
    """Limits of `work` and of `seconds`. If the first `is_lifted`, it only measures the shares of the parts."""

    def __init__(self, work: float = math.inf, seconds: float = math.inf, *, is_lifted: bool = False) -> None:
        self.work, self.seconds, self.is_lifted = work, seconds, is_lifted
        self.outer: Budget | None = None
        self.done, self.began = 0.0, time.monotonic()
        self._limits = [_Limit(-math.inf, seconds), _Limit(math.inf if is_lifted else 1.0, -math.inf)]

    @property
    def used(self) -> float:
        """The share of the work that is spent."""
        return self.done / self.work

    @property
    def left(self) -> float:
        """The share of the work that may still be spent."""
        return math.inf if self.is_lifted else 1 - self.used

    @property
    def elapsed(self) -> float:
        """The seconds that have been counted."""
        return time.monotonic() - self.began

    def _is_passed(self) -> bool:
        used, elapsed = self.used, self.elapsed
        return any(used > limit.used and elapsed > limit.seconds for limit in self._limits)

    def spend(self, work: float) -> None:
        """Count some work, and raise `OutOfTimeError` at a limit."""
        self.done += work
        if self._is_passed():
            raise OutOfTimeError

    def part(self, share: float) -> "Budget":
        """Return a budget of its own, with a share of this one. What it spends is not counted here."""
        part = Budget(share * self.work, self.seconds - self.elapsed, is_lifted=self.is_lifted)
        part._limits.append(_Limit(1.0, share * self.seconds))
        return part

    @contextlib.contextmanager
    def portion(self, share: float, *, is_needed: bool = False) -> Iterator[Portion]:
        """End a block quietly once it has used a `share` of the work. Limits further out still raise.

        If the limit of work is lifted, a block that `is_needed` for a complete result has that share of the time too.
        """
        limit = _Limit(math.inf, self.elapsed + share * self.seconds if is_needed and self.is_lifted else -math.inf)

        def renew() -> None:
            limit.used = self.used + share

        portion = Portion(renew)
        renew()
        self._limits.append(limit)
        try:
            yield portion
        except OutOfTimeError:
            portion.is_spent = True
        finally:
            self._limits.pop()
        if portion.is_spent and self._is_passed():
            raise OutOfTimeError

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """Make this the budget that `spend` draws on."""
        self.outer, token = _CURRENT.get(), _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Budget | None] = ContextVar("budget", default=None)


_POLL: ContextVar[Callable[[], None] | None] = ContextVar("poll", default=None)


@contextlib.contextmanager
def polling(poll: Callable[[], None]) -> Iterator[None]:
    """Call `poll` whenever work is counted. It may raise `KeyboardInterrupt`, to stop the work."""
    token = _POLL.set(poll)
    try:
        yield
    finally:
        _POLL.reset(token)


def spend(work: float = 0.0) -> None:
    """Draw on the budget in force, if there is one."""
    if (poll := _POLL.get()) is not None:
        poll()
    if (budget := _CURRENT.get()) is not None:
        budget.spend(work)


def pause(seconds: float) -> None:
    """Take a time, such as that of compiling, off the clocks of all the budgets in force."""
    budget = _CURRENT.get()
    while budget is not None:
        budget.began, budget = budget.began + seconds, budget.outer


def current() -> Budget:
    """Return the budget in force, or one without limits."""
    return _CURRENT.get() or Budget()


@contextlib.contextmanager
def unlimited() -> Iterator[None]:
    """Lift the limits, to put in order what has been computed."""
    with Budget().in_force():
        yield

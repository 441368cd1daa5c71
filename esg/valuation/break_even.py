"""The fee, share, strike or other number at which a product's value meets a target.

Each pass over the scenarios values two trial numbers for every product that is still open, so all
trials share their random numbers and the value is a smooth function of the number. The search goes
outwards from the book's own number until the value crosses the target, and then closes in. The
standard error of the number is that of the value there, over the slope.

A miss is a trial's value less the target. A product's model points with the key get one number.
"""

import math
import warnings
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from esg.errors import EsgWarning, InputError, unknown, warn
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book, Holding
from esg.valuation.books.numeric_keys import numbers_in, sample_of, with_number
from esg.valuation.results import Solved
from esg.valuation.valuer import value_book

# These are judgements, which set the number of passes and not the solution.
_FIRST_STEP = 0.2  # of the book's number
_STEP_FROM_ZERO = 0.01  # suits a fee or a rate; an amount takes a few passes more
_MOST_GROWTH = 30.0  # of the range searched, in one pass
_OVERSHOOT = 0.2  # of a step, by which the trials lie on either side of the secant's root
_MOST_OUTWARD = 8  # passes, which reach 1e11 first steps
_MOST_INWARD = 20
# The last two trials lie on either side of the solution, and within this many standard errors of
# it. A line between them then misses by far less than one. For an exact value they lie within this
# share of the first step, which leaves its square.
_CLOSE_ERRORS = 4.0
_CLOSE_SHARE = 1e-5
_JUMP = 1e3  # a last slope that is so many times the first bracket's is a jump

Misses = dict[float, Estimate]
Search = Generator[list[float], None, Solved]  # it yields the numbers whose misses it needs next


@dataclass(frozen=True)
class Goal:
    """A key, and the value that each product with that key is to have."""

    key: str
    target: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Goal":
        """Return the goal that is written KEY or KEY=TARGET."""
        key, has_target, number = text.partition("=")
        try:
            target = float(number) if has_target else 0.0
        except ValueError:
            target = math.nan
        if not key.strip() or not math.isfinite(target):
            raise InputError(f"solve: write KEY or KEY=NUMBER, as in fee=0 (got {text!r:.60})")
        return cls(key.strip(), target)


class BreakEven:
    """The searches of all the products of a book that have a key. Making it checks that key."""

    def __init__(self, book: Book, goal: Goal) -> None:
        self.book = book
        self.goal = goal
        self.products: list[_Product] = []
        known: dict[str, None] = {}
        for holding in book.holdings:
            if holding.owner:  # a fund's assets have no keys of their own
                continue
            numbers = [numbers_in(line) for line in sample_of(holding.lines)]
            known |= {key: None for of_line in numbers for key in of_line}
            if given := [of_line[goal.key] for of_line in numbers if goal.key in of_line]:
                self.products.append(_Product(holding, goal, sorted(given)[len(given) // 2]))
        if not self.products:
            raise InputError(
                f"solve: no product has a number there: {unknown('key', goal.key, known)}"
            )

    def solve(self, source: Source, workers: Workers) -> dict[str, Solved]:
        """Return each product's solution by its name. It is an error if none of them has one."""
        solved: dict[str, Solved] = {}
        searches = {product: product.search() for product in self.products}
        while searches:
            trials = []
            for product, search in list(searches.items()):
                try:
                    trials += [(product, number) for number in next(search)]
                except StopIteration as ended:
                    solved[product.holding.name] = ended.value
                    del searches[product]
            if trials:
                self._value(trials, source, workers)
        failures = [f"product '{name}': {end.reason}" for name, end in solved.items() if end.reason]
        if len(failures) == len(solved):
            raise InputError("; ".join(failures))
        for failure in failures:
            warn(failure)
        return solved

    def _value(
        self, trials: Sequence[tuple["_Product", float]], source: Source, workers: Workers
    ) -> None:
        """Value all the trials in one pass, and note their misses."""
        holdings = tuple(product.at(number) for product, number in trials)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EsgWarning)  # they would be about trials
            valuation = value_book(
                replace(self.book, holdings=holdings), source, workers, "Solving"
            )
        for (product, number), result in zip(trials, valuation.products, strict=True):
            product.misses[number] = replace(result.estimate, value=result.value - self.goal.target)


class _Product:
    """The search for one product, which starts from the book's own number."""

    def __init__(self, holding: Holding, goal: Goal, start: float) -> None:
        self.holding = holding
        self.goal = goal
        self.start = start
        self.step = _FIRST_STEP * abs(start) or _STEP_FROM_ZERO
        self.misses: Misses = {}

    def at(self, number: float) -> Holding:
        """Return the product with this number under the key, and without its parts."""
        lines = with_number(self.holding.lines, self.goal.key, number)
        name = f"{self.holding.name}, at {self.goal.key} = {number:.6g}"
        return replace(self.holding, name=name, lines=lines, parts=())

    def search(self) -> Search:
        """Yield the numbers to try in each pass, and return the solution."""
        nudge = _CLOSE_SHARE * self.step
        if not (self._allows(self.start + nudge) or self._allows(self.start - nudge)):
            return self._failure(
                f"it cannot be varied continuously from {self.start:g}, as it must be whole or is "
                "tied to other keys"
            )
        other = self._towards(self.start, self.start + self.step)
        if other == self.start:
            other = self._towards(self.start, self.start - self.step)
        yield [self.start, other]
        for _ in range(_MOST_OUTWARD):
            if self._bracket() or not (numbers := self._outwards()):
                break
            yield numbers
        if self._bracket():
            return (yield from self._inwards())
        values = [miss.value + self.goal.target for miss in self.misses.values()]
        return self._failure(
            f"from {min(self.misses):.6g} to {max(self.misses):.6g} the value is between "
            f"{min(values):,.6g} and {max(values):,.6g}, and does not cross it"
        )

    def _failure(self, cause: str) -> Solved:
        key, target = self.goal.key, self.goal.target
        reason = f"there is no solution for {key} at a value of {target:,.10g}: {cause}"
        return Solved(key, target, None, None, reason)

    def _allows(self, number: float) -> bool:
        """Return whether the product's own rules accept this number."""
        try:
            with_number(self.holding.lines, self.goal.key, number)
        except InputError:
            return False
        return True

    def _towards(self, allowed: float, wanted: float) -> float:
        """Return the wanted number, or else the limit of the key on the way there."""
        if self._allows(wanted):
            return wanted
        while abs(wanted - allowed) > _CLOSE_SHARE * max(self.step, abs(allowed)):
            middle = (allowed + wanted) / 2
            allowed, wanted = (middle, wanted) if self._allows(middle) else (allowed, middle)
        # A limit is mostly a round number, such as 0 or 1, and may itself be allowed.
        round_limit = round(allowed, 3) + 0.0
        is_between = min(allowed, wanted) <= round_limit <= max(allowed, wanted)
        return round_limit if is_between and self._allows(round_limit) else allowed

    def _bracket(self) -> tuple[float, float] | None:
        """Return the neighbouring trials nearest to the start whose misses differ in sign."""
        signed = sorted(number for number, miss in self.misses.items() if miss.value)
        crossings = [
            (low, high)
            for low, high in pairwise(signed)
            if (self.misses[low].value > 0) != (self.misses[high].value > 0)
        ]
        return min(crossings, key=lambda ends: abs(sum(ends) / 2 - self.start), default=None)

    def _outwards(self) -> list[float]:
        """Return the next trials beyond those so far, or none if both limits have been reached.

        They straddle the secant's root on a side where the miss shrinks. Without such a side they
        go far out on both, since the value may be flat here or turn later.
        """
        tried = sorted(self.misses)
        reach = _MOST_GROWTH * (tried[-1] - tried[0])
        promising, far = [], []
        for end, inner in ((tried[0], tried[1]), (tried[-1], tried[-2])):
            outwards = math.copysign(1.0, end - inner)
            far.append(self._towards(end, end + outwards * reach))
            miss, inner_miss = self.misses[end].value, self.misses[inner].value
            if abs(miss) < abs(inner_miss):
                distance = abs(end - inner) * miss / (inner_miss - miss)
                distance = min(max(distance, _OVERSHOOT * abs(end - inner)), reach)
                # A value that levels off would be followed for ever, so the later steps are longer.
                shares = (1 - _OVERSHOOT, 1 + _OVERSHOOT * len(tried) ** 2 / 4)
                promising += [self._towards(end, end + outwards * s * distance) for s in shares]
        return self._untried(promising) or self._untried(far)

    def _untried(self, numbers: list[float]) -> list[float]:
        return [number for number in dict.fromkeys(numbers) if number not in self.misses]

    def _secant(self, low: float, high: float) -> tuple[float, float, float]:
        """Return the root of the line between two trials, its standard error, and the slope."""
        below, above = self.misses[low], self.misses[high]
        share = below.value / (below.value - above.value)
        slope = (above.value - below.value) / (high - low)
        error = np.linalg.norm((1 - share) * below.residuals + share * above.residuals)
        return low + share * (high - low), float(error) / abs(slope), slope

    def _inwards(self) -> Search:
        """Yield pairs of trials around the best guess, until a close pair holds the solution."""
        first_slope, last_width = None, math.inf
        for _ in range(_MOST_INWARD):
            low, high = self._bracket() or (math.nan, math.nan)
            root, error, slope = self._secant(low, high)
            first_slope = first_slope or slope
            guess = self._interpolated(low, high) or root
            # The two estimates differ by about the error of the worse one.
            half = max(abs(guess - root) / 2, _CLOSE_ERRORS / 2 * error, _CLOSE_SHARE * self.step)
            pair = [self._towards(guess, guess - half), self._towards(guess, guess + half)]
            # Halving the bracket as well rescues a search that a kink has slowed down.
            middle = [(low + high) / 2] if high - low > last_width / 2 else []
            last_width = high - low
            yield self._untried(pair + middle)
            if self.misses[pair[0]].value * self.misses[pair[1]].value < 0:
                root, error, slope = self._secant(*pair)
                if abs(slope) > _JUMP * abs(first_slope):
                    break
                if half <= max(_CLOSE_ERRORS * error, _CLOSE_SHARE * self.step):
                    return Solved(self.goal.key, self.goal.target, root, error)
        return self._failure(f"the value jumps over it, or is flat, near {root:.6g}")

    def _interpolated(self, low: float, high: float) -> float | None:
        """Return the root in a bracket of the polynomial through the four nearest trials."""
        middle, width = (low + high) / 2, high - low
        nearest = sorted(self.misses, key=lambda number: abs(number - middle))[:4]
        misses = [self.misses[number].value for number in nearest]
        powers = np.vander((np.array(nearest) - middle) / width)
        roots = np.roots(np.linalg.lstsq(powers, misses)[0])
        inside = roots[(roots.imag == 0) & (np.abs(roots) < 0.5)].real
        return middle + width * float(inside[0]) if len(inside) else None

"""The run file: how large a set is, its time grids, and how it is sampled.

A run has two grids. The model is stepped `steps_per_year` times a year, and its state is kept at
the output dates, `outputs_per_year` times a year. A "date" in the code is a position among the
output dates, counted from 0, and a "time" is in years.

A draw is the random numbers of one scenario, or of an antithetic pair. With `pool` above 1 the set
is balanced: that many times its draws are simulated, and halved repeatedly down to its own size.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from esg.errors import InputError
from esg.io.spec import Positive, Spec, Switch, Whole
from esg.numerics.arrays import Array
from esg.options.exports import MAX_TERM

# These limits catch a mistyped size before it fills the memory or the disk.
MAX_SCENARIOS = 100_000_000
MAX_YEARS = 200
MAX_STEPS = 1_000_000
MAX_DATES = 20_000
MAX_POOL = 4096
MIN_MATCHED = 32  # the fewest scenarios for moment matching, which estimates covariances

# The relative error of a fraction typed to seven digits, such as 0.08333333 for a month.
TYPING_TOLERANCE = 1e-6


def whole(number: float) -> int | None:
    """Return the whole number that this is within `TYPING_TOLERANCE`, or None if there is none."""
    if math.isfinite(number) and abs(number - round(number)) <= TYPING_TOLERANCE * abs(number):
        return round(number)
    return None


class Run(Spec):
    """The keys of a run file, and the time grids that they give."""

    imported: ClassVar[bool] = False  # True for another generator's scenarios, which have no model

    model: str = Field(
        default="", description="The path of the model file, from the run file's folder."
    )
    scenarios: Annotated[Whole, Field(ge=1)] = Field(
        description="How many scenarios. An antithetic pair counts as two."
    )
    years: Positive = Field(description="How far the scenarios run.")
    steps_per_year: Positive = Field(
        default=12, description="The time steps of the simulation in a year."
    )
    outputs_per_year: Positive = Field(
        default=1, description="The dates that are kept in a year. Each must be on a step."
    )
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = Field(
        default=1, description="The seed of the random numbers."
    )
    scheme: str = Field(default="qe-m", description="The scheme that steps Heston indices.")
    scheme_options: dict[str, Any] = Field(
        default_factory=dict, description="That scheme's own settings."
    )
    rate_scheme: Literal["exact", "euler"] = Field(
        default="exact", description="How Gaussian rates are stepped: exact or euler."
    )
    sampler: Literal["pseudo", "sobol"] = Field(
        default="pseudo", description="The random numbers: pseudo or sobol."
    )
    antithetic: Switch = Field(
        default=True, description="Whether the scenarios come in antithetic pairs."
    )
    moment_matching: Switch = Field(
        default=False, description="Whether to correct the set to the model's moments."
    )
    empirical_martingale: Switch = Field(
        default=False, description="Whether to make the means fit today's curves and spots exactly."
    )
    zero_terms: tuple[Annotated[Positive, Field(le=MAX_TERM)], ...] = Field(
        default=(1, 5, 10, 20, 30),
        description="The terms of the zero-coupon bonds that are written, in years.",
    )
    swap_terms: tuple[Annotated[Whole, Field(ge=1, le=MAX_TERM)], ...] = Field(
        default=(7,), description="The tenors of the swap rates that are written, in years."
    )
    credit_terms: tuple[Annotated[Positive, Field(le=MAX_TERM)], ...] = Field(
        default=(5,), description="The terms of each rating's bonds and indices, in years."
    )
    measure: Literal["risk-neutral", "real-world"] = Field(
        default="risk-neutral", description="The measure: risk-neutral or real-world."
    )
    pool: Annotated[Whole, Field(ge=1, le=MAX_POOL)] = Field(
        default=1,
        description="A balanced set is chosen from this many times its size. It is a power of two.",
    )
    balance_on: str | None = Field(
        None, description="A book file on whose values a set with a `pool` is also balanced."
    )

    @model_serializer(mode="wrap")
    def _as_stored(self, serialize: SerializerFunctionWrapHandler) -> Any:
        """Leave out `balance_on` if it is not set, so that other runs keep their fingerprints."""
        keys = serialize(self)
        if self.balance_on is None:
            keys.pop("balance_on", None)
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_sizes()
        self._check_grids()
        self._check_sampling()
        self._check_terms()
        return self

    def _check_sizes(self) -> None:
        """Refuse a run that is past one of the limits on its size."""
        for what, size, limit in (
            ("scenarios", self.scenarios, MAX_SCENARIOS),
            ("scenarios × pool", self.scenarios * self.pool, MAX_SCENARIOS),
            ("years", self.years, MAX_YEARS),
            ("years × steps_per_year", self.years * self.steps_per_year, MAX_STEPS),
            ("years × outputs_per_year", self.years * self.outputs_per_year, MAX_DATES),
        ):
            if size > limit:
                raise InputError(f"{what} = {size:,} is past the limit of {limit:,}; lower it")

    def _check_grids(self) -> None:
        """Refuse output dates that miss the steps or the end of the run."""
        if not whole(self.steps_per_year / self.outputs_per_year):
            raise InputError(
                f"steps_per_year = {self.steps_per_year:g} is not a multiple of outputs_per_year "
                f"= {self.outputs_per_year:g}; every output date must be on the step grid"
            )
        if not whole(self.years * self.outputs_per_year):
            raise InputError(
                f"years = {self.years:g} is not a whole number of output periods at "
                f"outputs_per_year = {self.outputs_per_year:g}; change one of them"
            )

    def _check_sampling(self) -> None:
        """Refuse variance reduction that does not suit the run's size or measure."""
        if self.antithetic and self.scenarios % 2:
            raise InputError(
                f"scenarios = {self.scenarios} is odd, but antithetic scenarios come in pairs; "
                f"use {self.scenarios + 1}, or set antithetic = false"
            )
        if self.pool & (self.pool - 1):
            raise InputError(
                f"pool = {self.pool} is not a power of two, and a pool is halved; "
                f"use {1 << self.pool.bit_length()}"
            )
        if self.moment_matching and self.scenarios < MIN_MATCHED:
            raise InputError(f"moment_matching needs scenarios = {MIN_MATCHED} or more")
        for key in ("moment_matching", "empirical_martingale"):
            if self.real_world and getattr(self, key):
                raise InputError(
                    f"{key} would give a real-world set risk-neutral means; remove it, and set "
                    "pool = 128 for a set that is close to its targets"
                )

    def _check_terms(self) -> None:
        """Refuse terms that would give two columns the same name."""
        for key in ("zero_terms", "swap_terms", "credit_terms"):
            names = [f"{term:g}" for term in getattr(self, key)]
            if len(set(names)) < len(names):
                raise InputError(f"{key}: a term is given twice; remove one")

    @property
    def real_world(self) -> bool:
        """Whether the run is under the real-world measure, and not the risk-neutral one."""
        return self.measure == "real-world"

    @property
    def periods(self) -> int:
        """The number of output dates after time 0."""
        return round(self.years * self.outputs_per_year)

    @property
    def steps_per_output(self) -> int:
        """The number of time steps from one output date to the next."""
        return round(self.steps_per_year / self.outputs_per_year)

    @property
    def steps(self) -> int:
        """The number of time steps in the whole run."""
        return self.periods * self.steps_per_output

    @property
    def times(self) -> Array:
        """The times of the output dates in years, from 0."""
        counts = np.arange(self.periods + 1.0)
        # Whole numbers are used where they were meant, so that whole years come out exactly.
        if per_year := whole(self.outputs_per_year):
            return counts / per_year
        years_apart = 1 / self.outputs_per_year
        return counts * (whole(years_apart) or years_apart)

    @property
    def is_even(self) -> bool:
        """Whether the output dates are evenly spaced, as all but an imported set's are."""
        return True

    @property
    def step(self) -> float:
        """The length Δ of a time step, in years."""
        return float(self.times[1]) / self.steps_per_output

    @property
    def scenarios_per_draw(self) -> int:
        """The number of scenarios on one draw of random numbers: 2 with antithetic pairs, or 1."""
        return 2 if self.antithetic else 1

    def date(self, t: float) -> int:
        """Return the position of time t among the output dates, or refuse a time that is none."""
        position = whole(t * self.outputs_per_year)
        if t > self.years * (1 + TYPING_TOLERANCE):
            raise InputError(
                f"the scenarios are too short: they end at year {self.years:g}, "
                f"and year {t:g} is needed; raise years in the run file"
            )
        if position is None or position < 0:
            raise InputError(
                f"the scenarios are too coarse: time {t:g} is not among their dates, at "
                f"outputs_per_year = {self.outputs_per_year:g}; change that in the run file"
            )
        return position

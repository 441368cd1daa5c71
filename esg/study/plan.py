"""From a user's choices to the simulations of a study, all checked before any is run."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown, warn, within
from esg.io.files import PathLike
from esg.io.toml import read_toml
from esg.models.model import Model
from esg.models.prices import forward_price
from esg.scenarios.run import MAX_YEARS, Run, whole
from esg.simulation.schemes import check_scheme
from esg.simulation.simulation import Simulation
from esg.study.problems import CASES, Problem, paper_case
from esg.study.published import TABLES, Experiment, PublishedFigures, published_figures

# What a study of a case or a model runs, unless the user chooses.
DEFAULT = Experiment(
    source="",
    problems=list,
    schemes=("euler", "qe-m", "adapted-nci"),
    steps_per_year=(1, 2, 4, 12),
    scenarios=lambda _: 200_000,
)
YEARS = 10.0  # the expiry of the options on a user's model
_FEWEST_SCENARIOS = 100
# The default strikes, as shares of the forward. A price index moves far less than an asset.
_ASSET_STRIKES = (0.7, 1, 1.4)
_INFLATION_STRIKES = (0.95, 1, 1.05)


@dataclass(frozen=True)
class Trial:
    """One scheme at one step size, ready to be simulated."""

    scheme: str  # as the user wrote it, options included
    simulation: Simulation


@dataclass(frozen=True)
class StudyPlan:
    """The trials of each problem, and any published figures to compare them with."""

    trials: list[tuple[Problem, list[Trial]]]
    source: str = ""  # of the published figures
    published: PublishedFigures = field(default_factory=dict)


def plan_study(
    subject: PathLike | Model = "I",
    *,
    schemes: Sequence[str] = (),
    steps_per_year: Sequence[float] = (),
    scenarios: int | None = None,
    seed: int = 1,
    underlying: str | None = None,
    years: float | None = None,
    kind: str | None = None,
    strikes: Sequence[float] = (),
) -> StudyPlan:
    """Return the simulations of a study, with the subject's defaults for what is not given.

    `subject` is a paper's case, a published table, a model file or a model. A scheme is written as
    NAME or NAME:KEY=VALUE,KEY=VALUE. The last four arguments choose the options that are priced.
    """
    experiment = TABLES.get(subject, DEFAULT) if isinstance(subject, str) else DEFAULT
    scheme_keys = {text: _scheme_keys(text) for text in schemes or experiment.schemes}
    if experiment is DEFAULT:
        problems = [_with_options(_problem_of(subject), underlying, years, kind, strikes)]
    elif underlying or years is not None or kind or strikes:
        raise InputError(f"{subject} fixes the options priced; study a case to choose others")
    else:
        problems = experiment.problems()
    if scenarios is not None and scenarios < _FEWEST_SCENARIOS:
        raise InputError(f"a standard error needs scenarios of {_FEWEST_SCENARIOS} or more")
    steps = sorted(set(steps_per_year or experiment.steps_per_year))
    for problem in problems:
        _check_steps(steps, problem.years)
    trials = []
    for problem in problems:
        runs = [
            problem.run(count, scenarios=scenarios or experiment.scenarios(count), seed=seed)
            for count in steps
        ]
        trials.append((problem, _trials(problem, scheme_keys, runs)))
    published = {} if experiment is DEFAULT else published_figures(str(subject))
    return StudyPlan(trials, experiment.source, published)


def _check_steps(steps_per_year: Sequence[float], years: float) -> None:
    """Refuse a step that does not end on the options' expiry."""
    for count in steps_per_year:
        if not (count > 0 and whole(count * years)):
            raise InputError(
                f"{count:g} steps a year give no whole number of steps in {years:g} "
                "years; choose other steps per year"
            )


def _scheme_keys(text: str) -> dict[str, Any]:
    """Return the checked keys of a run for a scheme such as qe-m:psi_c=1.2,refined=true."""
    name, _, listed = text.partition(":")
    options: dict[str, Any] = {}
    if listed:
        for option in listed.split(","):
            key, equals, value = (part.strip() for part in option.partition("="))
            if not equals:
                example = "qe-m:psi_c=1.2,refined=true"
                raise InputError(f"{text}: write a scheme's options as in {example}")
            options[key] = _toml_value(value)
    keys = {"scheme": name, "scheme_options": options}
    check_scheme(Run.parse({"scenarios": 2, "years": 1, **keys}))
    return keys


def _toml_value(text: str) -> Any:
    """Return a number or a boolean as a run file would read it, and a bare word as it is."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _problem_of(subject: PathLike | Model) -> Problem:
    """Return a paper's case, or puts on a user's model whose underlying is yet to be chosen."""
    if isinstance(subject, Model):
        return Problem("the model", subject, "", YEARS, "put", ())
    if isinstance(subject, str) and subject.upper() in CASES:
        return paper_case(subject.upper())
    file = Path(subject)
    if not file.exists() and not file.suffix:
        raise unknown("case or table", subject, [*CASES, *TABLES])
    if "scenarios" in read_toml(file):
        raise InputError(f"{file}: this is a run file; give the model file that it names")
    return Problem(file.name, Model.read(file), "", YEARS, "put", ())


def _with_options(
    problem: Problem,
    underlying: str | None,
    years: float | None,
    kind: str | None,
    strikes: Sequence[float],
) -> Problem:
    """Return the problem with the user's options, and with defaults for what is still open."""
    years = problem.years if years is None else years
    if not 0 < years <= MAX_YEARS:
        raise InputError(f"years must be above 0 and at most {MAX_YEARS} (got {years:g})")
    if kind not in (None, "call", "put"):
        raise unknown("kind", kind, ["call", "put"])
    if not all(0 < strike < 1e300 for strike in strikes):
        raise InputError("a strike must be a positive number")
    underlying = _checked_underlying(problem, underlying)
    strikes = tuple(dict.fromkeys(strikes)) or problem.strikes
    if not strikes:
        forward = float(forward_price(problem.model, underlying, years))
        shares = _INFLATION_STRIKES if underlying == "cpi" else _ASSET_STRIKES
        strikes = tuple(float(f"{share * forward:.4g}") for share in shares)
    kind = kind or problem.kind
    return replace(problem, underlying=underlying, years=years, kind=kind, strikes=strikes)


def _checked_underlying(problem: Problem, underlying: str | None) -> str:
    """Return the index to study: the user's, or the first on which the scheme has an effect."""
    model = problem.model
    candidates = [name for name, index in model.indices().items() if index.uses_variance_scheme()]
    if not candidates:
        raise InputError(f"{problem.name} has no heston index, so the scheme has no effect on it")
    underlying = underlying or candidates[0]
    if not model.index(underlying).uses_variance_scheme():
        raise InputError(f"{underlying} is not a heston index; choose from {', '.join(candidates)}")
    return underlying


def _trials(problem: Problem, schemes: dict[str, dict[str, Any]], runs: list[Run]) -> list[Trial]:
    """Return each scheme on each run. One that refuses the model or a step is left out, aloud."""
    trials, refusals = [], []
    for text, keys in schemes.items():
        for run in runs:
            try:
                trials.append(Trial(text, Simulation(run.replace(**keys), problem.model)))
            except InputError as error:
                refusals.append((text, error))
    if not trials:
        _, first_error = refusals[0]
        with within(problem.name):
            raise first_error
    for message in dict.fromkeys(f"left out, for {text}: {error}" for text, error in refusals):
        warn(message)
    return trials

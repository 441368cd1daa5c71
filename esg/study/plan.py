"""From a user's choices to the simulations of a study, all checked before any is run."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown, warn, within
from esg.io.files import PathLike
from esg.io.spec import read_toml
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.prices import forward_price
from esg.scenarios.run import MAX_YEARS, Run, whole
from esg.simulation.schemes import check_scheme
from esg.simulation.simulation import Simulation
from esg.study.problems import CASES, Problem, paper_case
from esg.study.published import TABLES, Figures, Table, published_figures

DEFAULT = Table("", list, ("euler", "qe-m", "adapted-nci"), (1, 2, 4, 12), lambda _: 200_000)
YEARS = 10.0


@dataclass(frozen=True)
class Trial:
    scheme: str  # as the user wrote it, options included
    simulation: Simulation


@dataclass(frozen=True)
class Plan:
    trials: list[tuple[Problem, list[Trial]]]
    source: str = ""
    published: Figures = field(default_factory=dict)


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
) -> Plan:
    """`subject` is a case, a published table, or a model. A scheme is NAME or NAME:KEY=VALUE,…"""
    table = TABLES.get(subject, DEFAULT) if isinstance(subject, str) else DEFAULT
    chosen = {text: _scheme_keys(text) for text in schemes or table.schemes}
    if table is DEFAULT:
        problems = [_problem(subject, underlying, years, kind, tuple(dict.fromkeys(strikes)))]
    elif underlying or years is not None or kind or strikes:
        raise InputError(f"{subject} fixes the options priced; study a case to choose others")
    else:
        problems = table.problems()
    size = table.scenarios if scenarios is None else lambda _: scenarios
    if size(1) < 100:
        raise InputError("a standard error needs scenarios of 100 or more")
    steps = _grids(steps_per_year, table, problems)
    trials = [(problem, _trials(problem, chosen, steps, size, seed)) for problem in problems]
    return Plan(trials, table.source, published_figures(str(subject)) if table.source else {})


def _grids(asked: Sequence[float], table: Table, problems: list[Problem]) -> list[float]:
    steps = sorted(set(asked or table.steps_per_year))
    for problem in problems:
        for count in steps:
            if not (count > 0 and whole(count * problem.years)):
                raise InputError(
                    f"{count:g} steps a year give no whole number of steps in {problem.years:g} "
                    "years; choose other steps per year"
                )
    return steps


def _scheme_keys(text: str) -> dict[str, Any]:
    name, _, rest = text.partition(":")
    options: dict[str, Any] = {}
    for item in rest.split(",") if rest else []:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"{text}: write a scheme's options as in qe-m:psi_c=1.2,refined=true")
        try:
            options[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            options[key] = value
    keys = {"scheme": name, "scheme_options": options}
    check_scheme(Run.parse({"scenarios": 2, "years": 1, **keys}))
    return keys


def _read_model(subject: PathLike) -> Model:
    file = Path(subject)
    if not file.exists() and not file.suffix:
        raise unknown("case or table", subject, [*CASES, *TABLES])
    if "scenarios" in read_toml(file):
        raise InputError(f"{file}: this is a run file; give the model file that it names")
    return Model.read(file)


def _problem(
    subject: PathLike | Model,
    underlying: str | None,
    years: float | None,
    kind: str | None,
    strikes: tuple[float, ...],
) -> Problem:
    if isinstance(subject, str) and subject.upper() in CASES:
        problem = paper_case(subject.upper())
    elif isinstance(subject, Model):
        problem = Problem("the model", subject, "", YEARS, "put", ())
    else:
        problem = Problem(Path(subject).name, _read_model(subject), "", YEARS, "put", ())
    model, years = problem.model, problem.years if years is None else years
    if not 0 < years <= MAX_YEARS:
        raise InputError(f"years must be above 0 and at most {MAX_YEARS} (got {years:g})")
    if kind not in (None, "call", "put"):
        raise unknown("kind", kind, ["call", "put"])
    if not all(0 < strike < 1e300 for strike in strikes):
        raise InputError("a strike must be a positive number")
    hestons = [name for name, index in model.indices().items() if isinstance(index, Heston)]
    if not hestons:
        raise InputError(f"{problem.name} has no heston index, so the scheme has no effect on it")
    underlying = underlying or hestons[0]
    if not isinstance(model.index(underlying), Heston):
        raise InputError(f"{underlying} is not a heston index; choose from {', '.join(hestons)}")
    forward = float(forward_price(model, underlying, years))
    shares = (0.95, 1, 1.05) if underlying == "cpi" else (0.7, 1, 1.4)
    strikes = strikes or problem.strikes or tuple(float(f"{x * forward:.4g}") for x in shares)
    kind = kind or problem.kind
    return replace(problem, underlying=underlying, years=years, kind=kind, strikes=strikes)


def run_of(problem: Problem, steps_per_year: float, **keys: Any) -> Run:
    """Independent scenarios, as in the papers, with only the dates that the payoff needs."""
    grid = {
        "years": problem.years,
        "steps_per_year": steps_per_year,
        "outputs_per_year": problem.outputs_per_year(steps_per_year),
    }
    plain = {"antithetic": False, "zero_terms": (), "swap_terms": ()}
    return Run.parse(grid | plain | keys)


def _trials(
    problem: Problem,
    schemes: dict[str, dict[str, Any]],
    steps: list[float],
    size: Callable[[float], int],
    seed: int,
) -> list[Trial]:
    """A scheme that refuses the model or a step is left out, with its reason."""
    runs = [run_of(problem, count, scenarios=size(count), seed=seed) for count in steps]
    trials, refusals = [], []
    for text, keys in schemes.items():
        for run in runs:
            try:
                trials.append(Trial(text, Simulation(run.replace(**keys), problem.model)))
            except InputError as error:
                refusals.append((text, error))
    if not trials:
        with within(problem.name):
            raise refusals[0][1]
    for message in dict.fromkeys(f"left out, for {text}: {error}" for text, error in refusals):
        warn(message)
    return trials

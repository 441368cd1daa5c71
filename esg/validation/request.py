"""What a user asks of a validation, and what a set and an outside file share in answering."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from esg.errors import InputError
from esg.io.files import sha256
from esg.market.history.files import HistoryFile
from esg.market.quotes.files import QuoteFile
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.validation.columns import Columns
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.real_world.comovement import Comovement
from esg.validation.real_world.criteria import Criteria
from esg.validation.real_world.criteria_file import Criterion
from esg.validation.real_world.fans import Fans
from esg.validation.real_world.summary import Outlook


@dataclass(frozen=True)
class Request:
    limits: Limits = field(default_factory=Limits)
    quotes: Mapping[str, QuoteFile] = field(default_factory=dict)
    criteria: Sequence[Criterion] = ()
    histories: Mapping[str, HistoryFile] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        quotes: Mapping[str, QuoteFile] | None = None,
        criteria: Sequence[Criterion] = (),
        histories: Mapping[str, HistoryFile] | None = None,
        **limits: float | None,
    ) -> "Request":
        """The other keywords are those of `Limits`."""
        return cls(Limits.given(bool(quotes), **limits), quotes or {}, criteria, histories or {})

    @property
    def volatilities(self) -> dict[str, QuoteFile]:
        """The files of swaptions and options."""
        return {name: file for name, file in self.quotes.items() if not file.spreads}

    @property
    def spreads(self) -> QuoteFile | None:
        """The file of credit spreads."""
        return next((file for file in self.quotes.values() if file.spreads), None)

    def hashes(self) -> dict[str, str]:
        paths = [one.path for one in self.quotes.values()] + [x.path for x in self.criteria[:1]]
        paths += [one.path for one in self.histories.values()]
        return {str(path): sha256(path) for path in paths}

    def families(self, run: Run, model: Model, columns: Columns, modelled: bool) -> list[Family]:
        """Those that need only columns. Every file is read here, before any work is done."""
        if self.volatilities and run.real_world:
            raise InputError(
                f"{next(iter(self.volatilities.values())).path}: these scenarios are real-world "
                "ones, with no deflator, and cannot price a quote; leave the quotes out"
            )
        shared = run, model, self.limits, columns
        families: list[Family] = [Fans(*shared)]
        if run.real_world:
            families.append(Outlook(*shared))
        if self.criteria:
            families.append(Criteria(*shared, self.criteria))
        if self.histories:
            from esg.calibration.history.histories import historical_correlations

            history = historical_correlations(model, self.histories)
            families.append(Comovement(*shared, history, modelled))
        elif not modelled:
            families.append(Comovement(*shared, None, modelled))
        return families

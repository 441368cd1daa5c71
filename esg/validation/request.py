"""What a user asks of a validation, and the families that answer it with or without a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from esg.errors import InputError
from esg.io.files import sha256
from esg.market.history.files import HistoryFile
from esg.market.quotes.files import QuoteFile
from esg.models.model import Model
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.real_world.comovement import Comovement
from esg.validation.real_world.criteria import Criteria
from esg.validation.real_world.criteria_file import Criterion
from esg.validation.real_world.fans import Fans
from esg.validation.real_world.plausibility import Plausibility
from esg.validation.real_world.summary import RealWorldSummary


@dataclass(frozen=True)
class Request:
    """The user's limits, and the quotes, criteria and histories to set the scenarios against."""

    limits: Limits = field(default_factory=Limits)
    quotes: Mapping[str, QuoteFile] = field(default_factory=dict)  # by what they are quotes of
    criteria: Sequence[Criterion] = ()
    histories: Mapping[str, HistoryFile] = field(default_factory=dict)  # by component

    @classmethod
    def of(
        cls,
        quotes: Mapping[str, QuoteFile] | None = None,
        criteria: Sequence[Criterion] = (),
        histories: Mapping[str, HistoryFile] | None = None,
        **limits: float | None,
    ) -> "Request":
        """Make a request from keywords, of which the remaining ones are the fields of `Limits`."""
        return cls(Limits.given(bool(quotes), **limits), quotes or {}, criteria, histories or {})

    @property
    def volatilities(self) -> dict[str, QuoteFile]:
        """The files of swaptions and options."""
        return {name: file for name, file in self.quotes.items() if not file.spreads}

    @property
    def spreads(self) -> QuoteFile | None:
        """The file of credit spreads, if there is one."""
        return next((file for file in self.quotes.values() if file.spreads), None)

    def hashes(self) -> dict[str, str]:
        """Return the SHA-256 of each file in the request, by its path."""
        paths = [file.path for file in self.quotes.values()]
        if self.criteria:
            paths.append(self.criteria[0].path)  # they all come from one file
        paths += [file.path for file in self.histories.values()]
        return {str(path): sha256(path) for path in paths}

    def families(
        self, scenarios: Description, model: Model | None = None, market: Model | None = None
    ) -> list[Family]:
        """Return the families that describe the columns, or set them against criteria and history.

        The histories are read here, so that bad input is found before any work is done. Without
        a model, `market` says which curves and indices they may be of.
        """
        if self.volatilities and scenarios.grid.real_world:
            raise InputError(
                f"{next(iter(self.volatilities.values())).path}: these scenarios are real-world "
                "ones, with no deflator, and cannot price a quote; leave the quotes out"
            )
        histories = {}
        if self.histories:
            from esg.calibration.history.histories import read_histories  # slow to import

            names = model or market
            assert names is not None
            histories = read_histories(names, self.histories)
        families: list[Family] = [Fans(scenarios, self.limits)]
        if scenarios.grid.real_world:
            families.append(Plausibility(scenarios, self.limits, histories))
            families.append(RealWorldSummary(scenarios, self.limits))
        if self.criteria:
            families.append(Criteria(scenarios, self.limits, self.criteria))
        # With a model, correlations are tested against it, and need no table of their own.
        if self.histories or model is None:
            families.append(Comovement(scenarios, self.limits, histories, model))
        return families

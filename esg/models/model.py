"""A whole model: reading it from a model file, checking it, changing it and writing it.

What a model consists of, and the names of its parts, are in `structure.py`.
"""

import copy
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from esg import display
from esg.errors import EsgWarning, InputError, unknown, within
from esg.io.files import PathLike, guarded, sha256, write_text
from esg.io.spec import Origin, check_keys
from esg.io.toml import read_toml
from esg.models import correlation
from esg.models.correlation import CorrelationTable, Pair
from esg.models.credit.jlt import Credit
from esg.models.economy import Economy, plain
from esg.models.file import editing
from esg.models.file.editing import ModelFile
from esg.models.file.named_tables import ECONOMY_KEYS, check_currency, parse_assets, parse_economies
from esg.models.names import column, index_column, is_asset, qualified, split
from esg.models.rates.base import RateModel
from esg.models.structure import Structure
from esg.models.views import Views
from esg.options.keywords import public

_MOST_NAMED = 8  # components in a model's repr
_KEYS = [*ECONOMY_KEYS, "assets", "correlation", "currency", "economies", "credit", "real_world"]


@dataclass(frozen=True, repr=False)
class Model(Structure):
    """All the components and their correlation. It is immutable, and every curve has been read.

    `nominal`, `real`, `inflation`, `credit` and each of `assets` have the keys of their tables as
    attributes. `replace` gives a changed copy, and `write` a model file.
    """

    # The pairs that the user stated as 0. A completion would fill them in if they were left out.
    zero_pairs: tuple[Pair, ...] = field(default=(), compare=False)
    file: ModelFile | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        kinds = [f"{name} {part.model}" for name, part in self.components().items()]
        if len(kinds) > _MOST_NAMED:
            kinds[_MOST_NAMED:] = [f"and {len(kinds) - _MOST_NAMED} more"]
        return f"<Model: {', '.join(kinds)}>"

    def _repr_html_(self) -> str:
        return display.html("model", self)

    def to_pandas(self) -> "display.DataFrame":
        """Return the `value` of each parameter and correlation, under its name for `replace`."""
        rows = []
        for name, component in self.components().items():
            for declared in component.parameter_ranges():
                keys = [str(key + 1) if isinstance(key, int) else key for key in declared.path]
                rows.append((".".join([name, *keys]), component.value_of(declared.path)))
        rows += [(f"{first}:{second}", rho) for first, second, rho in self.pairs]
        return display.frame(rows, "parameter", ["parameter", "value"])

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw the zero and forward rates of today's curves, and return the figure.

        Args:
            ax: Axes to draw the zero rates on, which are then returned.
        """
        return display.plot("model", self, ax)

    @public()
    def replace(self, changes: Mapping[str, Any]) -> "Model":
        """Return a copy with some values changed, checked as a model file would be.

        Args:
            changes: New values under the names that `--fix` takes, such as
                `{"equity.v0": 0.05, "USD.fx.volatility": 0.1, "equity:nominal.y": 0.2}`, or under
                their paths in a model file, such as "real_world.premiums.equity". A value may be a
                curve, a component or a dict of a table's keys. None removes a key or a table.
        """
        tables, pairs = editing.apply_changes(self._stated_tables(), changes, self.drivers(), _KEYS)
        origin = Origin()
        model = self.changed(tables, pairs, origin)
        if "correlation" not in tables:
            model = replace(model, zero_pairs=self.zero_pairs)
        return replace(model, inputs=Origin.merged(self.inputs, origin.hashes))

    # From and to a model file.

    @classmethod
    def read(cls, path: PathLike) -> "Model":
        """Return the model in a TOML file. The files that it names are found from its folder."""
        file = Path(path)
        tables = read_toml(file)
        with within(file):
            origin = Origin(file.parent, {file.name: sha256(file)})
            model = cls.parse(tables, origin)
        named = tuple(origin.place(name).absolute() for name in model.inputs if name != file.name)
        # The copy has dictionaries of its own, so that a change to the model's shows.
        as_read = replace(model, assets=dict(model.assets), economies=dict(model.economies))
        return replace(model, file=ModelFile(file.absolute(), named, tables, as_read))

    @public()
    @guarded
    def write(self, path: PathLike) -> None:
        """Write a model file that `esg.read_model` reads back as an equal model.

        It names no other file, and has none of the comments of the file that the model came from.

        Args:
            path: The file to write, or to replace.
        """
        if self.file:
            self.file.protect(but=path)
        write_text(Path(path), self.to_toml())

    def to_toml(self) -> str:
        """Check the model, and return the text that `write` writes."""
        from esg.models.file.writing import texts_of  # tomlkit is slow to import

        tables, typed = self.tables(), self.file.tables if self.file else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EsgWarning)  # they were given when the model was made
            checked = self.parse(tables)
            for text in texts_of(tables, self._stated_tables(), self.components(), typed):
                with suppress(InputError):
                    if self.parse(tomllib.loads(text)) == checked:
                        return text
        raise InputError("the model cannot be written as a file that gives the same model")

    def _stated_tables(self) -> dict[str, Any]:
        """Return the tables with the correlations as given, and not as repaired or completed."""
        pairs = [list(pair) for pair in self.stated_pairs()]
        table = {"pairs": pairs, "repair": self.repair, "complete": self.complete}
        return self.tables() | {"correlation": {key: table[key] for key in table if table[key]}}

    def stated_pairs(self) -> list[Pair]:
        """Return the correlations between components as the user gave them, any of 0 included."""
        pairs, drivers = list(self.requested_pairs or self.pairs), set(self.drivers())
        listed = [set(pair[:2]) for pair in pairs]
        zeros = [pair for pair in self.zero_pairs if drivers >= set(pair[:2])]
        return pairs + [pair for pair in zeros if set(pair[:2]) not in listed]

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin | None = None) -> "Model":
        """Return the checked model that the tables of a model file describe."""
        origin = origin or Origin()
        check_keys(tables, _KEYS)
        home, currency = Economy.parse(tables, origin), tables.get("currency")
        if currency is not None:
            with within("currency"):
                check_currency(currency)
        model = cls(
            home.nominal,
            home.real,
            home.inflation,
            parse_assets(tables.get("assets", {}), origin),
            breakeven=home.breakeven,
            currency=currency,
            economies=parse_economies(tables.get("economies", {}), currency, origin),
        )
        if "credit" in tables:
            with within("[credit]"):
                model = replace(model, credit=Credit.parse(tables["credit"], origin))
        model._check_assets()
        if "real_world" in tables:
            with within("[real_world]"):
                views = Views.parse(tables["real_world"])
                model._check_views(views)
            model = replace(model, real_world=views)
        with within("[correlation]"):
            table = CorrelationTable.parse(tables.get("correlation", {}))
            model = model._correlated(table, origin)
        return replace(model, inputs=dict(origin.hashes))

    def tables(self) -> dict[str, Any]:
        """Return plain data, curves included, that `parse` turns back into an equal model."""
        tables = self.economy().tables()
        optional = {
            "currency": self.currency,
            "assets": {name: plain(asset) for name, asset in self.assets.items()},
            "economies": {name: economy.tables() for name, economy in self.economies.items()},
            "credit": self.credit and plain(self.credit),
            "real_world": self.real_world and plain(self.real_world),
        }
        tables |= {key: table for key, table in optional.items() if table}
        tables["correlation"] = {"pairs": [list(pair) for pair in self.pairs]}
        if self.requested_pairs:
            tables["correlation"]["requested"] = [list(pair) for pair in self.requested_pairs]
        tables["correlation"] |= {key: True for key in ("repair", "complete") if getattr(self, key)}
        return tables

    def changed(
        self, changes: Mapping[str, Any], pairs: Sequence[Pair] = (), origin: Origin | None = None
    ) -> "Model":
        """Return a checked copy with new values, as {"nominal.a": 0.1, "assets.equity.v0": 0.05}.

        It starts from the correlations that the user asked for, of which `pairs` replace some.
        The `origin` gets the hashes of any files that the changes name.
        """
        tables, origin = self.tables(), origin or Origin()
        asked = [list(pair) for pair in self.requested_pairs or self.pairs]
        old_correlation = {"pairs": asked, "repair": self.repair, "complete": self.complete}
        tables["correlation"] = dict(old_correlation)
        for path, value in changes.items():
            _set_key(tables, path, value)
        tables = {key: table for key, table in tables.items() if table is not None}
        new_correlation = tables.pop("correlation", {})
        model = replace(self.parse(tables, origin), inputs=self.inputs, file=self.file)
        if new_correlation == old_correlation and not pairs and self._has_blocks_of(model):
            # The same matrix needs no second repair, nor a second warning about it.
            return replace(
                model,
                pairs=self.pairs,
                requested_pairs=self.requested_pairs,
                repair=self.repair,
                complete=self.complete,
            )
        with within("[correlation]"):
            table = CorrelationTable.parse(new_correlation).with_pairs(pairs)
            return model._correlated(table, origin)

    def with_rates(self, change: Callable[[RateModel], RateModel]) -> "Model":
        """Return an unchecked copy in which each rate model has been replaced by `change` of it."""

        def changed(economy: Economy) -> Economy:
            real = None if economy.real is None else change(economy.real)
            return replace(economy, nominal=change(economy.nominal), real=real)

        home = changed(self.economy())
        abroad = {currency: changed(economy) for currency, economy in self.economies.items()}
        return replace(self, nominal=home.nominal, real=home.real, economies=abroad)

    # Smaller models, which are quicker to simulate.

    def around(self, underlying: str) -> "Model":
        """Return the model of only those components that an option on this underlying needs."""
        currency = self.currency_of(underlying) or split(underlying)[0]
        small = Model(self.nominal, currency=self.currency)
        if underlying == "cpi":
            small = replace(
                small, real=self.real, inflation=self.inflation, breakeven=self.breakeven
            )
        elif is_asset(underlying):
            small = replace(small, assets={underlying: self.assets[underlying]})
        if currency:
            economy = self.economies[currency]
            if split(underlying)[1] != "cpi":
                economy = Economy(economy.nominal, fx=economy.fx)
            small = replace(small, economies={currency: economy})
        drivers = set(small.drivers())
        return replace(small, pairs=tuple(pair for pair in self.pairs if drivers >= set(pair[:2])))

    def economies_alone(self) -> "Model":
        """Return the model without its assets and credit, or any view on them."""
        small = replace(self, assets={}, credit=None)
        drivers = set(small.drivers())
        pairs = tuple(pair for pair in self.pairs if drivers >= set(pair[:2]))
        views = self.real_world and self.real_world.without_assets_and_credit()
        return replace(small, pairs=pairs, requested_pairs=(), real_world=views)

    def alone(self, currency: str | None) -> "Model":
        """Return one economy with its assets as a model of its own, in which it is home.

        A payoff in that currency is worth the spot rate times its price in this model.
        """
        currency, economy = self.foreign(currency), self.economy(currency)
        assets = {
            name: asset.model_copy(update={"currency": None})
            for name, asset in self.assets.items()
            if self.currency_of(name) == currency
        }
        small = Model(
            economy.nominal,
            economy.real,
            economy.inflation,
            assets,
            breakeven=economy.breakeven,
            currency=currency or self.currency,
        )
        renamed: dict[str, str] = {}
        for name in small.components():
            old_name = name if name in assets else qualified(currency, name)
            renamed.update(zip(self.drivers_of(old_name), small.drivers_of(name), strict=True))
        pairs = tuple(
            (renamed[first], renamed[second], rho)
            for first, second, rho in self.pairs
            if first in renamed and second in renamed
        )
        return replace(small, pairs=pairs)

    # Checks.

    def _has_blocks_of(self, other: "Model") -> bool:
        """Return whether both have the same drivers, and the same correlations within tables."""

        def blocks(model: Model) -> list[Any]:
            return [block.tolist() for t in (0.0, *model.breaks()) for block in model._blocks(t)]

        return self.drivers() == other.drivers() and blocks(self) == blocks(other)

    def _correlated(self, table: CorrelationTable, origin: Origin) -> "Model":
        """Return the model with the pairs of this table, if they are valid at all times."""
        drivers = self.drivers()
        periods = [self._blocks(t) for t in (0.0, *self.breaks())]
        given = table.read(drivers, origin)
        table = table.model_copy(update={"pairs": tuple(given), "file": None})
        pairs, requested = table.resolve(drivers, periods, self.independent_pairs(), origin)
        # In format version 1, only the requested pairs show that a repair was allowed.
        repair = table.repair or (bool(requested) and not table.complete)
        model = replace(
            self, pairs=pairs, requested_pairs=requested, repair=repair, complete=table.complete
        )
        if zeros := [pair for pair in given if not pair[2]]:
            stated = correlation.cross_pairs(drivers, periods[0], zeros)
            model = replace(model, zero_pairs=tuple(stated))
        advice = "change them"
        if requested:
            advice = "a completed or repaired pair is the same at all times, so move rho less"
        for t in model.breaks():
            correlation.check(drivers, model.correlation(t), f"this is from time {t:g}; {advice}")
        return model

    def _check_assets(self) -> None:
        """Refuse an asset in an unknown currency, or whose name another column or driver has."""
        owners = {
            column(name, factor): name
            for name, component in (self.rates() | self.indices()).items()
            for factor in component.factors()
        }
        owners |= {index_column(name): name for name in self.indices()}
        for name in self.assets:
            with within(f"[assets.{name}]"):
                self.currency_of(name)
                if name in owners:
                    raise InputError(f"{owners[name]} has that column; rename the asset")
                if name in self.economies or (self.credit and name == "credit"):
                    raise InputError(f"the drivers of {name} have that name; rename the asset")

    def _check_views(self, views: Views) -> None:
        """Refuse real-world views that this model cannot meet."""
        for currency in views.economies:
            with within("economies"):
                if not self.foreign(currency):
                    raise InputError(f"{currency} is home; its views stand in [real_world] itself")
        tradable = [*self.assets, *(f"{currency}.fx" for currency in self.economies)]
        views.check(self.rates(), self.indices(), tradable)
        views.check_credit(self.credit)


def _set_key(tables: dict[str, Any], path: str, value: Any) -> None:
    """Set the key at a dotted path, such as "assets.equity.v0". Its tables must exist.

    The entries of a list count from 1, as in "nominal.scale.values.2".
    """
    *parents, key = path.split(".")
    table: Any = tables
    with within(path):
        for parent in parents:
            entries = table
            if isinstance(table, list):
                entries = {str(number): entry for number, entry in enumerate(table, 1)}
            inner = [name for name, entry in entries.items() if isinstance(entry, dict | list)]
            if parent not in inner:
                raise unknown("table", parent, inner)
            table = entries[parent]
        place = editing.entry_position(table, key) if isinstance(table, list) else key
    table[place] = copy.copy(value)

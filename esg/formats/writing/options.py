"""What to export and how: the flags of `esg export`, and the `[export]` table of a job."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from esg.errors import InputError
from esg.formats.layouts.head import Style
from esg.io.spec import Origin, Positive, Spec, Switch
from esg.scenarios.run import MAX_TERM

Name = Annotated[str, Field(min_length=1)]
_TEXT = ("csv", "prophet", "moodys", "fac")
_MEANT_FOR = {
    "start": ("prophet", "fac"),
    "economy": ("prophet", "moodys", "fac"),
    "assets": ("prophet", "moodys", "fac"),
    "separator": _TEXT,
    "decimal": _TEXT,
    "template": _TEXT,
    "columns": (*_TEXT, "xlsx"),
    "terms": (*_TEXT, "xlsx"),
    "credit_terms": (*_TEXT, "xlsx"),
    "vendor_names": ("moodys",),
    "count_line": ("fac",),
    "index_start": ("fac",),
}
_SET_BY_TEMPLATE = ("terms", "credit_terms", "separator", "vendor_names", "count_line")


class ExportOptions(Spec):
    layout: Literal["csv", "prophet", "moodys", "xlsx", "fac", "simbel"] | None = None
    template: Path | None = None
    variables: tuple[str, ...] = ()  # each NAME or NAME=LABEL
    terms: tuple[Annotated[Positive, Field(le=MAX_TERM)], ...] = ()
    credit_terms: tuple[Annotated[Positive, Field(le=MAX_TERM)], ...] = ()
    dates: tuple[str, ...] = ()
    columns: dict[str, Name] = Field(default_factory=dict)  # our key columns → the file's
    assets: dict[str, Name] = Field(default_factory=dict)  # our names → the file's
    economy: Name | None = None  # the label of the home economy
    start: str | None = None
    separator: Literal[",", ";", "|", "\t", "tab"] | None = None
    decimal: Literal[".", ","] = "."
    vendor_names: Switch = False
    count_line: Switch = False
    index_start: Positive | None = None

    @field_validator("template", mode="before")
    @classmethod
    def _place(cls, value: Any, info: ValidationInfo) -> Any:
        is_path = isinstance(value, str | os.PathLike)
        return Origin.of(info).place(os.fspath(value)) if is_path else value

    @field_validator("dates", mode="before")
    @classmethod
    def _items(cls, value: Any) -> Any:
        items = value.split(",") if isinstance(value, str) else value
        return [str(item).strip() for item in items] if hasattr(items, "__iter__") else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.layout is None and self.template is None:
            raise InputError("layout is missing; give it, or a template")
        if self.separator == self.decimal:
            raise InputError("separator and decimal are both ','; use the separator ';'")
        if self.variables and (self.terms or self.credit_terms):
            raise InputError("give variables or terms, not both; a bond is the variable zcb_TERM")
        given = {key for key in self.model_fields_set if getattr(self, key) not in (None, (), {})}
        given -= {"start"} if self.dates else set()  # a chosen date may be a month
        for key in sorted(given & _MEANT_FOR.keys()):
            if self.layout and self.layout not in _MEANT_FOR[key]:
                raise InputError(f"{key} has no meaning in the layout {self.layout}; leave it out")
            if self.template and key in _SET_BY_TEMPLATE:
                raise InputError(f"the template settles {key}; leave it out")
        return self

    @property
    def style(self) -> Style:
        default = ";" if self.decimal == "," else ","
        return Style("\t" if self.separator == "tab" else self.separator or default, self.decimal)

"""The checked options of an export: the flags of `esg export`, or a job's `[export]` table.

`esg.options.exports` declares them. This module adds the rules between them, so that an option that
would have no effect is an error.
"""

import os
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from esg.errors import InputError, unknown
from esg.formats.text import Style
from esg.io.spec import Origin, Spec
from esg.options.declaration import options_of
from esg.options.exports import DESCRIBED, LAYOUT_NAMES, ExportOption, LayoutOptions


def check_layout_name(layout: str) -> None:
    """Refuse a layout that is neither built in nor a description file."""
    if layout not in LAYOUT_NAMES and not layout.lower().endswith(".toml"):
        raise unknown("layout", layout, [*LAYOUT_NAMES, "FILE.toml"])


class ExportOptions(LayoutOptions, Spec):
    """What to export and how, checked for consistency but not yet against a set."""

    @field_validator("template", mode="before")
    @classmethod
    def _relative_to_the_job(cls, value: Any, info: ValidationInfo) -> Any:
        is_path = isinstance(value, str | os.PathLike)
        return Origin.of(info).place(os.fspath(value)) if is_path else value

    @field_validator("layout", mode="before")
    @classmethod
    def _name_or_file(cls, value: Any, info: ValidationInfo) -> Any:
        """Take a layout's name, or the path of a description relative to the job."""
        if not isinstance(value, str | os.PathLike) or value in LAYOUT_NAMES:
            return value
        check_layout_name(os.fspath(value))
        return str(Origin.of(info).place(os.fspath(value)))

    @field_validator("dates", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        """Take the dates as one text with commas, or as a list of texts and numbers."""
        items = value.split(",") if isinstance(value, str) else value
        return [str(item).strip() for item in items] if hasattr(items, "__iter__") else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse options that contradict each other, the layout or the template."""
        if self.layout is None and self.template is None:
            raise InputError("layout is missing; give it, or a template")
        if self.separator == self.decimal:
            raise InputError("separator and decimal are both ','; use the separator ';'")
        if self.variables and (self.terms or self.credit_terms):
            raise InputError("give variables or terms, not both; a bond is the variable zcb_TERM")
        given = {key for key in self.model_fields_set if getattr(self, key) not in (None, (), {})}
        if self.dates:  # a chosen date may be a month, which needs the start in any layout
            given.discard("start")
        declared = options_of(LayoutOptions, ExportOption)
        for key in sorted(given):
            if self.kind and not declared[key].applies_to(self.kind):
                raise InputError(f"{key} has no meaning in the layout {self.layout}; leave it out")
            if self.template and declared[key].set_by_template:
                raise InputError(f"the template settles {key}; leave it out")
        return self

    @property
    def kind(self) -> str | None:
        """The layout's name, which for any description file is `description`."""
        return DESCRIBED if self.layout and self.layout not in LAYOUT_NAMES else self.layout

    @property
    def style(self) -> Style:
        """The separator and the decimal mark of a text layout."""
        if self.separator == "tab":
            return Style("\t", self.decimal)
        usual_separator = ";" if self.decimal == "," else ","
        return Style(self.separator or usual_separator, self.decimal)

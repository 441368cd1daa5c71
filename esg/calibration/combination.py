"""Several files of quotes for one component, such as swaptions and caps, fitted as one target.

Every quote keeps its own weight, so a file counts in proportion to the sum of its weights.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from typing_extensions import override

from esg.calibration.parameters import Parameter
from esg.calibration.targets.base import Layout, Note, Pricing, Scale, Target
from esg.market.quotes.common import Mask
from esg.models.model import Model
from esg.numerics.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Combination(Target):
    """The quotes of its members, one after another. They must all have the same scale."""

    members: tuple[Target, ...]

    @classmethod
    def of(cls, members: Sequence[Target]) -> Self:
        """Return the combination of targets for one component."""
        return cls(
            members=tuple(members),
            name=members[0].name,
            basis=" and ".join(member.basis for member in members),
            source=" and ".join(member.source for member in members),
            place=np.concatenate([member.place for member in members]),
            expiry=np.concatenate([member.expiry for member in members]),
            weight=np.concatenate([member.weight for member in members]),
            left_out=dict(sum((Counter(member.left_out) for member in members), Counter())),
        )

    @override
    def parts(self) -> list[tuple[Target, Mask]]:
        member_of = np.repeat(np.arange(len(self.members)), [len(part) for part in self.members])
        return [(member, member_of == i) for i, member in enumerate(self.members)]

    @property
    @override
    def quoted(self) -> Array:
        return np.concatenate([member.quoted for member in self.members])

    @property
    @override
    def scale(self) -> Scale:
        return self.members[0].scale

    @override
    def model_values(self, model: Model) -> Array:
        return np.concatenate([member.model_values(model) for member in self.members])

    @override
    def check_priceable(self, model: Model) -> None:
        for member in self.members:
            member.check_priceable(model)

    @override
    def pricing(self, model: Model) -> Pricing:
        pricings = [member.pricing(model) for member in self.members]
        return Pricing(
            exact=self.model_values,
            fast=lambda models: np.hstack([pricing.fast(models) for pricing in pricings]),
            starts=max(pricing.starts for pricing in pricings),
            biased=any(pricing.biased for pricing in pricings),
            groups=[among for _, among in self.parts()],
        )

    @property
    @override
    def horizon(self) -> float:
        return max(member.horizon for member in self.members)

    @override
    def determines(self, parameter: Parameter) -> bool:
        return any(member.determines(parameter) for member in self.members)

    @override
    def is_exact(self, model: Model) -> bool:
        return all(member.is_exact(model) for member in self.members)

    @override
    def json_fields(self, errors: Array) -> dict[str, Any]:
        return {"rms_by_kind": self._rms_by_kind(errors)}

    @override
    def note(self, errors: Array) -> Note:
        by_kind = self._rms_by_kind(errors)
        shown = [f"{self.scale.show(rms)} on the {kind}" for kind, rms in by_kind.items()]
        return Note("By kind", f"the RMS error is {' and '.join(shown)}")

    def _rms_by_kind(self, errors: Array) -> dict[str, float]:
        return {part.layout().contracts: self.rms(errors, among) for part, among in self.parts()}

    @override
    def layout(self) -> Layout:
        raise NotImplementedError("a report lays out each of the parts")

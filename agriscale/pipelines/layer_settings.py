"""A reinsurance layer as a table of a job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agriscale.actuarial.layers import Layer
from agriscale.actuarial.principles import Principle
from agriscale.data.section import Number, Positive, Section

_USUAL_LOADING = 0.35


class LayerTerms(Section):
    """`attach` and `limit` are fractions of the exposure."""

    attach: Annotated[Number, Field(ge=0)]
    limit: Annotated[float, Field(gt=0)] = float("inf")
    share: Annotated[float, Field(gt=0, le=1)] = 1.0

    @property
    def layer(self) -> Layer:
        return Layer(self.attach, self.limit, self.share)


class PricedLayer(LayerTerms):
    principle: Literal[
        "expected-value",
        "standard-deviation",
        "variance",
        "esscher",
        "distortion",
        "dual-power",
        "proportional-hazards",
        "power-weighted",
        "exponential-weighted",
        "quantile-weighted",
    ] = "expected-value"
    theta: Annotated[Number, Field(ge=0)] | None = None
    a: Positive | None = None
    b: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _usual_loading(cls, keys: object) -> object:
        if isinstance(keys, dict) and keys.get("principle", "expected-value") == "expected-value":
            return {"theta": _USUAL_LOADING} | keys
        return keys

    @model_validator(mode="after")
    def _parameters_of_the_principle(self) -> Self:
        needed = {"a", "b"} if self.principle == "distortion" else {"theta"}
        if {key for key in ("theta", "a", "b") if getattr(self, key) is not None} != needed:
            raise ValueError(
                f'principle = "{self.principle}" takes {" and ".join(sorted(needed))}, and no '
                "other parameter"
            )
        return self

    @property
    def pricing(self) -> Principle:
        return Principle(self.principle, self.theta or 0.0, self.a or 1.0, self.b or 1.0)


def check_tower(layers: list[PricedLayer]) -> list[PricedLayer]:
    for start in (each.attach for each in layers):
        ceded = sum(each.share for each in layers if each.attach <= start < each.layer.top - 1e-12)
        if ceded > 1 + 1e-9:
            raise ValueError(
                f"the layers overlap at {start:g} and cede {ceded:.0%} there; lower a share"
            )
    return layers

"""What a config may hold. Every fault is reported at once, each with its key."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from covariance.errors import InputError
from covariance.statistics import STATISTICS

MAX_BINS = 200
MAX_TERMS = 32


def _as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    if isinstance(value, str):
        try:
            return float(value.lower().replace("d", "e"))
        except ValueError:
            raise ValueError(f"must be a number such as 2.5 or 2e9, not {value[:40]!r}") from None
    return value.item() if isinstance(value, np.generic) else value


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError("must increase from each value to the next")
    return values


AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Real = Annotated[float, BeforeValidator(_as_number)]
Whole = Annotated[int, BeforeValidator(_as_number)]
Positive = Annotated[Real, Field(gt=0, le=1e30)]
Length = Annotated[Real, Field(ge=0, le=1e5)]
Lengths = Annotated[tuple[Length, ...], BeforeValidator(_as_list), AfterValidator(_increasing)]
Numbers = Annotated[tuple[Real, ...], BeforeValidator(_as_list)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Bins(_Section):
    min: Length | None = None
    max: Length | None = None
    count: Annotated[Whole, Field(ge=1, le=MAX_BINS)] | None = None
    edges: Annotated[Lengths, Field(min_length=2, max_length=MAX_BINS + 1)] | None = None
    radii: Annotated[Lengths, Field(min_length=1, max_length=MAX_BINS)] | None = None
    min_gap: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_description(self) -> Bins:
        given = [key for key, value in self if value is not None and key != "min_gap"]
        if given not in (["min", "max", "count"], ["edges"], ["radii"]):
            raise ValueError(
                f"give min, max and count; or edges; or radii (got {', '.join(given) or 'none'})"
            )
        if self.min is not None and self.max is not None and self.max <= self.min:
            raise ValueError(f"max ({self.max:g}) must exceed min ({self.min:g})")
        if self.radii and self.radii[0] == 0:
            raise ValueError("radii must exceed 0")
        return self

    @property
    def size(self) -> int:
        return self.count or len(self.radii or ()) or len(self.edges or ()) - 1


class ToyTerm(_Section):
    model: Literal["gaussian", "exponential"]
    amplitude: Positive
    p: Annotated[Real, Field(gt=0, le=1e4)]
    n: Annotated[Real, Field(gt=-3, le=20)] = 0.0


class TableTerm(_Section):
    model: Literal["table"]
    file: Path | None = None
    column: Whole | str | None = Field(None, union_mode="left_to_right")
    k: Numbers | None = None
    pk: Numbers | Callable[..., Any] | None = None
    amplitude: Positive = 1.0
    p: Annotated[Real, Field(ge=0, le=1e4)] = 0.0

    @field_validator("file")
    @classmethod
    def _find(cls, file: Path | None, info: ValidationInfo) -> Path | None:
        if file is None:
            return None
        try:
            path = ((info.context or Path()) / file.expanduser()).resolve()
        except RuntimeError:
            path = file
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on too long a name)
            raise ValueError(f"no such file: {path}. Paths are relative to the config")
        return path

    @model_validator(mode="after")
    def _one_source(self) -> TableTerm:
        if (self.file is None) == (self.pk is None) or (self.file and self.k):
            raise ValueError("give either file, or k and pk")
        if self.column is not None and self.file is None:
            raise ValueError("column has no effect without file. Remove it")
        if isinstance(self.pk, tuple) and len(self.pk) != len(self.k or ()):
            raise ValueError("k and pk must have the same length")
        return self


def _with_plain_model(term: Any) -> Any:
    if isinstance(term, dict) and isinstance(term.get("model"), str):
        return term | {"model": term["model"].lower()}
    return term


Term = Annotated[
    ToyTerm | TableTerm, Field(discriminator="model"), BeforeValidator(_with_plain_model)
]


class Config(_Section):
    """A checked config. Keys that do not apply to the statistic are None."""

    model_config = ConfigDict(validate_default=True)

    statistic: Annotated[Literal["2pcf", "3pcf", "4pcf"], AnyCase]
    lmax: Annotated[Whole, Field(ge=0)] | None = None
    parity: Annotated[Literal["even", "odd", "all"], AnyCase] | None = None
    basis: Annotated[Literal["isotropic", "legendre"], AnyCase] | None = None
    bins: Bins
    volume: Annotated[Positive, Field(ge=1e-30)]
    number_density: Annotated[Positive, Field(ge=1e-30)] | None = None
    method: Annotated[Literal["auto", "recursion", "hankel_bowman", "quadrature"], AnyCase] = "auto"
    power: Annotated[tuple[Term, ...], Field(max_length=MAX_TERMS)] = ()
    accuracy: Annotated[Real, Field(ge=1e-11, le=0.1)] = 1e-6

    @field_validator("lmax", "parity", "basis")
    @classmethod
    def _suits_statistic(cls, value: Any, info: ValidationInfo) -> Any:
        if "statistic" not in info.data:
            return value
        statistic = STATISTICS[info.data["statistic"]]
        if info.field_name not in statistic.options:
            if value is not None:
                raise ValueError(f"has no effect on the {statistic.name}. Remove it")
            return None
        value = statistic.options[info.field_name] if value is None else value
        if value is None:
            raise ValueError(f"missing, and the {statistic.name} needs it")
        if info.field_name == "lmax" and value > statistic.max_order:
            raise ValueError(f"must be at most {statistic.max_order} for the {statistic.name}")
        if value == "odd" and info.data.get("lmax") == 0:
            raise ValueError("there is no odd multiplet with lmax 0. Raise lmax")
        return value

    @field_validator("bins")
    @classmethod
    def _fill_a_row(cls, bins: Bins, info: ValidationInfo) -> Bins:
        if "statistic" not in info.data:
            return bins
        statistic = STATISTICS[info.data["statistic"]]
        if statistic.legs == 1:
            if bins.min_gap is not None:
                raise ValueError(f"min_gap has no effect on the {statistic.name}. Remove it")
            return bins
        gap = bins.min_gap or 1
        if bins.size < (needed := 1 + gap * (statistic.legs - 1)):
            raise ValueError(
                f"the {statistic.name} with min_gap {gap} needs at least {needed} bins, "
                f"not {bins.size}"
            )
        return bins.model_copy(update={"min_gap": gap})

    @field_validator("number_density")
    @classmethod
    def _needs_width(cls, density: float | None, info: ValidationInfo) -> float | None:
        if density and "bins" in info.data and info.data["bins"].radii:
            raise ValueError(
                "exact shot noise is infinite at thin radii. Give the bins a width with edges, or "
                "replace number_density by damped shot noise: the power term "
                f"{{model: gaussian, amplitude: {1 / density:.6g}, p: 1}}"
            )
        return density

    @field_validator("power")
    @classmethod
    def _can_be_integrated(cls, terms: tuple[Term, ...], info: ValidationInfo) -> Any:
        if not terms and info.data.get("number_density", math.nan) is None:
            raise ValueError("give at least one term, or a number_density")
        for term in terms:
            if isinstance(term, ToyTerm):
                _check_slope(term, info.data)
        return terms

    def resolved(self) -> dict[str, Any]:
        """Plain data with the defaults filled in, from which the same matrix can be built."""
        return self.model_dump(mode="json", exclude_none=True)


def _check_slope(term: ToyTerm, earlier: dict[str, Any]) -> None:
    is_gaussian = term.model == "gaussian"
    if earlier.get("method") == "recursion" and (term.n < 0 or term.n % (1 + is_gaussian)):
        raise ValueError(
            f"method recursion needs {'an even' if is_gaussian else 'a whole'} n >= 0 in each "
            f"{term.model} term, not n = {term.n:g}. Use method auto or hankel_bowman"
        )
    if "statistic" in earlier and earlier.get("parity", "odd") != "odd":
        statistic = STATISTICS[earlier["statistic"]]
        if term.n <= (lowest := 3 / (statistic.legs + 1) - 3):
            raise ValueError(
                f"with n = {term.n:g} the covariance of the {statistic.name} is infinite: "
                f"n must exceed {lowest:g}"
            )


def validate(data: Any, source: str, folder: Path, faults: list[str]) -> Config:
    """The config in `data`, or an InputError that lists `faults` and every other one."""
    if not isinstance(data, dict):
        raise InputError(f"{source}: a config is a list of 'key: value' lines. Try npcf-cov init")
    try:
        config = Config.model_validate(data, context=folder)
        if not faults:
            return config
    except ValidationError as error:
        faults = faults + [_describe(fault) for fault in error.errors()]
    shown = list(dict.fromkeys(faults))[:20]
    raise InputError(f"{source}: " + "\n  ".join([""] * (len(shown) > 1) + shown))


_TERM_SECTIONS: dict[str, type[_Section]] = {
    "gaussian": ToyTerm,
    "exponential": ToyTerm,
    "table": TableTerm,
}


def _describe(fault: Any) -> str:
    place, section = list(fault["loc"]), Bins if fault["loc"][0] == "bins" else Config
    keys = section.model_fields
    if place[0] == "power" and len(place) > 2:
        keys = _TERM_SECTIONS[place.pop(2)].model_fields
    # Pydantic names the branches of a union too; those are not keys.
    if fault["type"] != "extra_forbidden":
        place = [part for part in place if isinstance(part, int) or "[" not in part]
    key, kind = ".".join(map(str, place)), fault["type"]
    if kind == "extra_forbidden":
        nearest = get_close_matches(str(place[-1]).lower(), keys, n=1, cutoff=0.55)
        advice = f"Did you mean '{nearest[0]}'?" if nearest else f"Known keys: {', '.join(keys)}"
        return f"{key}: unknown key. {advice}"
    if kind == "missing":
        return f"{key}: missing. Add it"
    if kind.startswith("union_tag"):
        given = fault["input"].get("model") if isinstance(fault["input"], dict) else None
        return f"{key}.model: must be gaussian, exponential or table, not {str(given)[:40]!r}"
    if kind == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    expected = {"tuple_type": "must be a list", "model_type": "must be a set of 'key: value'"}
    cause = expected.get(kind, fault["msg"].replace("Input should", "must"))
    given = fault["input"]
    return f"{key}: {cause}" + ("" if isinstance(given, list | dict) else f", not {given!r:.40}")

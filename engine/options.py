"""The choices of a run or a study: declared once, and checked in the same way wherever they come from."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from engine.atmosphere.radiometer import Retrieval
from engine.atmosphere.registry import MAPPINGS, MODELS
from engine.errors import InputError, listed, quoted
from engine.formats.rinex import numbers


def option(default: Any, label: str, help: str, *, choices: Any = (), within: tuple[float, float] | None = None) -> Any:
    """A field of `Choices`, with what forms, the API and the commands say of it."""
    return field(default=default, metadata={"label": label, "help": help, "choices": tuple(choices), "within": within})


@dataclass(frozen=True)
class Choices:
    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            choices = spec.metadata["choices"]
            within = spec.metadata["within"]
            if choices and value not in choices:
                raise InputError(f"{spec.name} cannot be {quoted(str(value))}.", f"Choose from {listed(choices, 30)}.")
            if within and not within[0] <= value <= within[1]:
                raise InputError(
                    f"{spec.name} cannot be {value:g}.", f"Give a value from {within[0]:g} to {within[1]:g}."
                )

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """From texts or JSON values. A choice may be given in any letter case."""
        specs, values = {spec.name: spec for spec in fields(cls)}, {}
        for name, value in given.items():
            if name not in specs:
                raise InputError(f"There is no option {quoted(name)}.", f"The options are {listed(specs, 40)}.")
            kind: type = type(specs[name].default)
            text = str(value).strip()
            try:
                number = 0.0 if kind is str else float(text)
                if not math.isfinite(number) or (kind is int and number % 1):
                    raise ValueError(text)
            except ValueError as error:
                raise InputError(
                    f"{name} cannot be {quoted(text)}.", f"Give a {'whole ' * (kind is int)}number."
                ) from error
            spelled = {str(choice).lower(): choice for choice in specs[name].metadata["choices"]}
            values[name] = spelled.get(text.lower(), text) if kind is str else kind(number)
        return cls(**values)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Options(Choices):
    """Of a run. The defaults are meant for every network."""

    method: str = option(
        "learned",
        "Prediction",
        "The covariance: learned from this data, Zhang's constants, or his power law fitted to this data; "
        "or plain inverse-distance weighting.",
        choices=("learned", "zhang1999", "power_law", "idw"),
    )
    anchor: str = option(
        "auto",
        "Anchor",
        "What sets the absolute level of the delay: point positioning, a zenith-delay product, a radiometer, "
        "soundings or the model. Auto takes the first of these that the data allow.",
        choices=("auto", "ppp", "product", "wvr", "sounding", "model"),
    )
    mask_deg: float = option(7.0, "Elevation mask (°)", "Rays below this are not used.", within=(5, 40))
    exclude_km: float = option(
        1.0,
        "Exclusion radius (km)",
        "In validation, stations this near to the left-out one are left out too.",
        within=(0, 1000),
    )
    orbits: str = option(
        "auto",
        "Orbits",
        "Auto takes precise orbits where they cover the data.",
        choices=("auto", "precise", "broadcast"),
    )
    model: str = option(
        "auto",
        "A-priori model",
        "Auto is Saastamoinen on measured weather where there is some, else UNB3m.",
        choices=("auto", *MODELS),
    )
    mapping: str = option("niell", "Mapping function", "From the zenith to each ray.", choices=MAPPINGS)
    zhang_constants: str = option(
        "largenet", "Zhang's constants", "Which row of his Table 4.1.", choices=("largenet", "smallnet")
    )
    retrieval: str = option(
        "",
        "Radiometer coefficients",
        "For brightness temperatures: the two frequencies in GHz, then c0, c1 and c2 in metres, of "
        "wet delay = c0 + c1 τ1 + c2 τ2; optionally the two radiating temperatures in K.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.given_retrieval()

    def given_retrieval(self) -> Retrieval | None:
        if not self.retrieval:
            return None
        values = numbers(self.retrieval)
        if len(values) not in (5, 7) or not 20 < values[0] < values[1] < 40 or min(values[5:], default=200) < 200:
            raise InputError(
                f"retrieval cannot be {quoted(self.retrieval)}.",
                "Give two frequencies in GHz and three coefficients in metres, parted by commas.",
            )
        first, second, c0, c1, c2, *radiating = values
        return Retrieval((first, second), (c0, c1, c2), *([(radiating[0], radiating[1])] if radiating else []))

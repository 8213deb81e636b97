"""A contract on how fast the exchange with the grid may change (Kim, Kim and Yoon 2019)."""

from __future__ import annotations

from dataclasses import dataclass

from pp_reserve.errors import raise_any
from pp_reserve.system.validate import number


@dataclass(frozen=True)
class VariabilityContract:
    """In each step, every MW by which an ext_grid's power changes beyond `band_mw` costs `penalty`.

    `band_mw` is one number, or (up, down) where up is a rise in import. `penalty=None` makes the band a hard limit.
    """

    band_mw: float | tuple[float, float]
    penalty: float | None

    def __post_init__(self) -> None:
        pair = isinstance(self.band_mw, tuple | list) and len(self.band_mw) == 2
        if pair:
            object.__setattr__(self, "band_mw", tuple(self.band_mw))  # type: ignore[arg-type]
        problems = [
            problem for band in (self.bands_mw if pair else [self.band_mw]) for problem in number("band_mw", band)
        ]
        raise_any(problems + ([] if self.penalty is None else number("penalty", self.penalty)))

    @property
    def bands_mw(self) -> tuple[float, float]:
        return self.band_mw if isinstance(self.band_mw, tuple) else (self.band_mw, self.band_mw)

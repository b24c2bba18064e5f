"""The options of a run, and the random streams that a shift's seed gives."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

T = TypeVar("T")

FAMILIES = (
    "base-errors", "late-steps", "blind-sectors", "lidar-faults", "map-errors", "localiser-errors",
    "localiser-jumps", "scanner", "doors", "boxes", "tight-spots", "second-lidars", "cameras", "table-tops",
    "carts",
)  # fmt: skip


@dataclass(frozen=True)
class Options:
    """With its seed, all that decides a shift."""

    goals: int = 5
    alpha: float = 0.01
    without: tuple[str, ...] = ()
    told_truth: bool = False
    generated_only: bool = False

    def arguments(self) -> list[str]:
        """The command line's words for what is not the default."""
        default = Options()
        words = ["--goals", str(self.goals)] * (self.goals != default.goals)
        words += ["--alpha", repr(self.alpha)] * (self.alpha != default.alpha)
        words += ["--told-truth"] * self.told_truth + ["--generated-only"] * self.generated_only
        families = ["all"] if set(self.without) == set(FAMILIES) else self.without
        return words + ["--without", *families] * bool(families)


class Trouble(NamedTuple):
    """One kind of trouble. `make` takes a random stream first, and its name names that stream."""

    family: str
    probability: float
    make: Callable[..., Any]


@dataclass(frozen=True)
class Draws:
    """Every kind of trouble has its own stream, so adding or leaving out one changes no other."""

    seed: int
    without: tuple[str, ...] = ()

    def stream(self, name: str, index: int = 0) -> Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode()), index])

    def troubles(self, kinds: Iterable[Trouble], *context: Any, index: int = 0) -> Iterator[Any]:
        """What each kind makes, of those that are drawn."""
        for family, probability, make in kinds:
            rng = self.stream(f"{family}/{make.__name__}", index)
            if family not in self.without and rng.random() < probability:
                yield make(rng, *context)

    def spoil(self, faultless: Any, kinds: Iterable[Trouble], *context: Any, index: int = 0) -> Any:
        """A copy of a dataclass, with the fields that the drawn troubles give."""
        for changes in self.troubles(kinds, *context, index=index):
            faultless = replace(faultless, **changes)
        return faultless


def shift_seed(seed: int, index: int) -> int:
    return int(np.random.SeedSequence([seed, index]).generate_state(1)[0])


def pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[rng.integers(len(choices))]

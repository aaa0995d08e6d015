"""What a user declares about chance: Brownian motions and jump clocks."""

from collections.abc import Mapping
from dataclasses import dataclass

from epilab.errors import EpilabError
from epilab.model.frozen import FrozenDict
from epilab.model.measures import Poisson, Stable


@dataclass(frozen=True)
class Noise:
    """One source of chance, and its size on each compartment or flow that it touches."""

    sizes: Mapping[str, str | float]

    def __post_init__(self) -> None:
        if not isinstance(self.sizes, Mapping) or not self.sizes:
            raise EpilabError(
                f"{type(self).__name__} takes a dictionary from compartments or flows to sizes, "
                f"such as {{'I': 'sigma*I'}}, not {self.sizes!r:.60}."
            )
        object.__setattr__(self, "sizes", FrozenDict(self.sizes))


@dataclass(frozen=True)
class WhiteNoise(Noise):
    """One Brownian motion B, which by default is read in Itô's sense.

    sizes: what multiplies dB, by compartment or by flow.
    stratonovich: read the noise in Stratonovich's sense.

    `WhiteNoise({"I": "sigma*I"})` adds sigma*I dB to dI. `WhiteNoise({"S -> I": "sigma*S*I"})`
    moves people from S to I or back, and loses none.

    All the entries of one WhiteNoise share the same B: `WhiteNoise({"S": "a*S", "I": "b*I"})`
    pushes S and I up together and down together. For the independent B1 and B2 of most papers,
    make one each: `[WhiteNoise({"S": "a*S"}), WhiteNoise({"I": "b*I"})]`.

    Stratonovich's noise is the limit of a rate that fluctuates quickly about its mean. R0 and
    `el.solve` leave out all noise, so they are the same in either sense.

    >>> noisy = el.Model(["I ->: g*I"], noise=[el.WhiteNoise({"I": "s*I"})])
    >>> el.ito(noisy, "log(I)").drift
    -g - s**2/2
    """

    stratonovich: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.stratonovich, bool):
            raise EpilabError(f"stratonovich must be True or False, not {self.stratonovich!r:.60}.")


@dataclass(frozen=True)
class Jumps(Noise):
    """One clock of compensated jumps: they add variance, and nothing to the mean.

    sizes: what a jump adds to each compartment, or moves along a flow such as "S -> I". A size may
        hold the mark `z` as a factor, as in "z*I".
    measure: how often jumps come, as `el.Poisson` or `el.Stable`.

    This adds eps*I to I about once in a unit of time:

    >>> events = el.Jumps({"I": "eps*I"}, el.Poisson(1))
    """

    measure: Poisson | Stable

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.measure, Poisson | Stable):
            raise EpilabError(
                f"Jumps needs el.Poisson(rate) or el.Stable(alpha), not {self.measure!r:.60}."
            )

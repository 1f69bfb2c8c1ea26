"""The fitted models as a study's plant: transfer functions, or states for a gain curve or a cold start."""

from dataclasses import dataclass, field
from itertools import pairwise

from tuner.estimate.draft import rounded
from tuner.estimate.identification.model import SYMBOLS, Estimate, Model, meaning


def number(value: float, digits: int = 6) -> str:
    return repr(rounded(value, digits) + 0.0).removesuffix(".0")


def _less(name: str, value: float) -> str:
    return f"({name} - {number(value, 9)})".replace("- -", "+ ")


@dataclass
class ModelPlant:
    """What the models put into the plant's tables."""

    taken: set[str]
    """The signals' names, which a parameter or a state must not have."""
    parameters: list[str] = field(default_factory=list)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    transfers: dict[tuple[str, str], str] = field(default_factory=dict)
    """By output and source."""
    rates: dict[str, str] = field(default_factory=dict)
    """By state. Each is in the output's unit, and 0 with the inputs at nominal."""
    effects: list[str] = field(default_factory=list)
    """Each source's part of the output, from the states."""
    delays: dict[str, str] = field(default_factory=dict)
    """By source, for a plant with states."""
    settling_states: dict[str, list[str]] = field(default_factory=dict)
    """By source: the states that come to rest at its effect on the output."""

    def _unused(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        return name

    def _parameter(self, symbol: str, estimate: Estimate, words: str) -> str:
        symbol = self._unused(symbol)
        self.parameters.append(
            f"{symbol} = {number(estimate.value)}  # {words}; 95 % range {estimate.low:.4g} to {estimate.high:.4g}"
        )
        if estimate.low < estimate.high:
            self.ranges[symbol] = rounded(estimate.low, 4), rounded(estimate.high, 4)
        return symbol

    def _terms(self, model: Model, suffix: str, in_pieces: bool = False) -> dict[str, str]:
        """Each of the model's parameters as an expression."""
        estimates = dict(model.parameters)
        if in_pieces:
            del estimates["gain"]
        elif model.slope and model.only_slope_known:
            # Apart, the ranges of K and T would hold slopes that the record rules out.
            del estimates["time_constant"]
            estimates["slope"] = model.slope
        terms = {key: self._parameter(SYMBOLS[key] + suffix, each, meaning(key)) for key, each in estimates.items()}
        if "slope" in terms:
            terms["time_constant"] = f"({terms['gain']}/{terms['slope']})"
        return terms

    def add_transfer(self, output: str, source: str, model: Model, suffix: str) -> None:
        self.transfers[output, source] = model.formula(self._terms(model, suffix))

    def _through_curve(self, source: str, nominal: float, model: Model, suffix: str) -> str:
        """Beyond the test, the end pieces go straight on."""
        pieces = []
        for place, ((low, high), gain) in enumerate(zip(pairwise(model.levels), model.gains, strict=True), 1):
            clipped = source
            rest = nominal
            if place > 1:
                clipped, rest = f"max({clipped}, {number(low, 9)})", max(rest, low)
            if place < len(model.gains):
                clipped, rest = f"min({clipped}, {number(high, 9)})", min(rest, high)
            symbol = self._parameter(f"K{place}{suffix}", gain, f"gain from {low:.4g} to {high:.4g}")
            pieces.append(f"{symbol}*{_less(clipped, rest)}")
        return " + ".join(pieces)

    def add_states(self, source: str, nominal: float, model: Model, suffix: str) -> None:
        drive = self._through_curve(source, nominal, model, suffix) if model.gains else ""
        terms = self._terms(model, suffix, in_pieces=bool(drive))
        drive = drive or f"{terms['gain']}*{_less(source, nominal)}"
        first, second = (self._unused(f"x{place}{suffix}") for place in (1, 2))
        lag = terms.get("time_constant")
        rates = {first: f"({drive} - {first})/{lag}" if lag else drive}
        settling = [first]
        if "damping" in terms:
            rates = {first: f"({drive} - {second} - 2*{terms['damping']}*{first})/{lag}", second: f"{first}/{lag}"}
            settling = [second]
        elif "time_constant_2" in terms:
            rates[second] = f"({first} - {second})/{terms['time_constant_2']}"
            settling.append(second)
        elif model.form.order + model.form.integrators == 2:
            rates[second] = first
        last = list(rates)[-1]
        self.rates |= rates
        self.effects.append(f"{last} + {terms['lead']}*{rates[last]}" if "lead" in terms else last)
        self.delays[source] = terms["delay"]
        self.settling_states[source] = settling

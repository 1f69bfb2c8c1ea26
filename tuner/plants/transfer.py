"""Transfer functions with dead time, turned into state equations whose coefficients stay expressions."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import chain, zip_longest

import numpy as np

from tuner import caps
from tuner.arrays import Bools, Complexes
from tuner.errors import InputError
from tuner.kernel.symbolic.numeric import Values, evaluate
from tuner.kernel.symbolic.tree import ONE, ZERO, Expr, dependents, number, symbol, walk

S = symbol("laplace", "s")
"""In a discrete plant, it stands for z."""

Polynomial = tuple[Expr, ...]
"""Coefficients, from the constant term up."""
VARIABLE: Polynomial = (ZERO, ONE)
"""s itself, or z."""


@dataclass(frozen=True)
class Ratio:
    """A polynomial over a product of monic polynomials, each with its multiplicity."""

    top: Polynomial
    factors: Counter[Polynomial]

    @property
    def order(self) -> int:
        return _order(self.factors)

    def over(self, factors: Counter[Polynomial]) -> Polynomial:
        """The numerator that gives this ratio over a larger denominator."""
        return _multiplied_out(factors - self.factors, self.top)


Terms = dict[Expr, Ratio]
"""A sum of ratios, each with its dead time."""


def _trim(polynomial: Polynomial) -> Polynomial:
    while len(polynomial) > 1 and polynomial[-1] is ZERO:
        polynomial = polynomial[:-1]
    return polynomial


def _order(factors: Counter[Polynomial]) -> int:
    return sum(len(factor) - 1 for factor in factors.elements())


def _require_order(order: int) -> None:
    if order > caps.TRANSFER_ORDER:
        raise ValueError(f"its order is above the limit of {caps.TRANSFER_ORDER}; reduce the model")


def _multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    _require_order(len(a) + len(b) - 2)
    return _trim(tuple(np.convolve(np.array(a, dtype=object), np.array(b, dtype=object))))


def _multiplied_out(factors: Counter[Polynomial], start: Polynomial = (ONE,)) -> Polynomial:
    return reduce(_multiply, factors.elements(), start)


def _ratio(top: Polynomial, factors: Counter[Polynomial]) -> Ratio:
    while len(top) > 1 and top[0] is ZERO and factors[VARIABLE]:
        top = top[1:]
        factors = factors - Counter([VARIABLE])
    _require_order(_order(factors))
    return Ratio(top, factors)


def _add(a: Terms, b: Terms) -> Terms:
    total = dict(a)
    for delay, ratio in b.items():
        if delay in total:
            common = total[delay].factors | ratio.factors
            pairs = zip_longest(total[delay].over(common), ratio.over(common), fillvalue=ZERO)
            ratio = _ratio(_trim(tuple(x + y for x, y in pairs)), common)
        total[delay] = ratio
    if len(total) > caps.TRANSFER_TERMS:
        raise ValueError(f"it has more than the limit of {caps.TRANSFER_TERMS} different dead times")
    return total


def _times(a: Terms, b: Terms) -> Terms:
    products = (
        {first + second: _ratio(_multiply(x.top, y.top), x.factors + y.factors)}
        for first, x in a.items()
        for second, y in b.items()
    )
    return reduce(_add, products)


def _constant(value: Expr) -> Terms:
    return {ZERO: Ratio((value,), Counter())}


class _Expander:
    """Multiplies an expression in s out. Denominators stay in factors, so that shared poles can be recognised."""

    def __init__(self, tree: Expr, nominal: Values, assumed_zero: list[Expr], period: float | None) -> None:
        self.period = period
        self.nominal = nominal
        self.assumed_zero = assumed_zero
        self.terms: dict[Expr, Terms] = {S: {ZERO: Ratio(VARIABLE, Counter())}}
        varying = dependents([tree], [S])
        for node in walk([tree]):
            if node is not S:
                self.terms[node] = self.expand(node) if node in varying else _constant(node)

    def value(self, constant: Expr) -> float:
        return float(evaluate([constant], self.nominal)[0, 0])

    def vanishes(self, constant: Expr) -> bool:
        if self.value(constant) == 0:
            self.assumed_zero.append(constant)
            return True
        return False

    def expand(self, node: Expr) -> Terms:
        first, last = self.terms[node.args[0]], self.terms[node.args[-1]]
        match node.op:
            case "add":
                return _add(first, last)
            case "sub":
                return _add(first, _times(_constant(-ONE), last))
            case "neg":
                return _times(_constant(-ONE), first)
            case "mul":
                return _times(first, last)
            case "div":
                return _times(first, self.inverse(node.args[1]))
            case "pow":
                return self.power(node, 1)
            case "exp" if not self.period:
                ratio = first.get(ZERO)
                if len(first) == 1 and ratio and not ratio.factors and len(ratio.top) == 2 and ratio.top[0] is ZERO:
                    return {-ratio.top[1]: Ratio((ONE,), Counter())}
                raise ValueError("exp takes a dead time only; write it as exp(-L*s)")
        if self.period:
            raise ValueError(f"z cannot stand inside {node.op}; write a ratio of polynomials in z, times z^-n")
        raise ValueError(f"s cannot stand inside {node.op}; write a ratio of polynomials in s, times exp(-L*s)")

    def power(self, node: Expr, sign: int) -> Terms:
        base, exponent = node.args
        count = sign * self.value(exponent) if S not in walk([exponent]) else np.nan
        long_dead_time = self.period and base is S and -np.inf < count < -caps.TRANSFER_ORDER
        if not ((long_dead_time or abs(count) <= caps.TRANSFER_ORDER) and count == round(count)):
            variable = "z" if self.period else "s"
            raise ValueError(f"a power with {variable} needs a whole exponent up to the limit of {caps.TRANSFER_ORDER}")
        self.assumed_zero.append(exponent - sign * count)
        if self.period and long_dead_time:
            return {number((-count - 1) * self.period): Ratio((ONE,), Counter([VARIABLE]))}
        terms = self.terms[base] if count >= 0 else self.inverse(base)
        return reduce(_times, [terms] * abs(round(count)), _constant(ONE))

    def inverse(self, node: Expr) -> Terms:
        result = _constant(ONE)
        pending = [node]
        while pending:
            part = pending.pop()
            if part.op == "mul":
                pending.extend(part.args)
            elif part.op == "pow" and S in walk([part]):
                result = _times(result, self.power(part, -1))
            else:
                result = _times(result, self.flip(self.terms[part]))
        return result

    def flip(self, terms: Terms) -> Terms:
        if len(terms) > 1:
            form = "z^-n" if self.period else "exp(-L*s)"
            raise ValueError(f"a dead time stands inside a denominator; multiply by {form} in the numerator only")
        ((delay, ratio),) = terms.items()
        bottom = ratio.top
        factors = Counter[Polynomial]()
        while bottom and self.vanishes(bottom[-1]):  # A time constant of zero.
            bottom = bottom[:-1]
        if not bottom:
            raise ValueError("it divides by zero; check the denominator")
        while bottom[0] is ZERO:
            bottom = bottom[1:]
            factors[VARIABLE] += 1
        if len(bottom) > 1:
            monic = (*(coefficient / bottom[-1] for coefficient in bottom[:-1]), ONE)
            factors[monic] += 1
        top = _multiplied_out(ratio.factors, (ONE / bottom[-1],))
        return {-delay: Ratio(top, factors)}


def expand(tree: Expr, nominal: Values, place: str, assumed_zero: list[Expr], period: float | None = None) -> Terms:
    """A transfer function as proper ratios with dead times, or an InputError that says what is wrong with it.

    Expressions that must stay zero for it to keep its order are added to `assumed_zero`. With a `period` it is in z.
    """
    try:
        expander = _Expander(tree, nominal, assumed_zero, period)
        terms = {}
        for delay, ratio in expander.terms[tree].items():
            top = ratio.top
            order = _order(ratio.factors)
            if not expander.value(delay) >= 0:
                raise ValueError("its dead time is negative; write exp(-L*s) with a minus sign")
            while len(top) > order + 1 and expander.vanishes(top[-1]):
                top = top[:-1]
            if len(top) > order + 1:
                cure = "and the signs of the powers of z" if period else "or add a fast lag"
                raise ValueError(f"it is improper (more zeros than poles); check its brackets, {cure}")
            coefficients = [*top, *chain.from_iterable(ratio.factors)]
            if not np.isfinite(evaluate(coefficients, nominal)).all():
                raise ValueError("a coefficient is infinite or undefined; look for a division by zero")
            if top != (ZERO,):
                terms[delay] = Ratio(top, ratio.factors)
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    return terms


def _in_the_left_half_plane(poles: Complexes) -> Bools:
    return poles.real < 0


def realise(
    row: list[tuple[Expr, Ratio]],
    nominal: Values,
    first_state: int,
    state: Callable[[int], Expr],
    decays: Callable[[Complexes], Bools] = _in_the_left_half_plane,
) -> tuple[list[Expr], Expr]:
    """The rates of the states, and the output, of a sum of ratios that each act on a signal.

    Ratios that do not settle share one denominator: apart, their states would drift or blow up unseen by the output.
    """

    def settles(ratio: Ratio) -> bool:
        poles = (np.roots(evaluate(factor, nominal)[0, ::-1]) for factor in ratio.factors)
        return all(decays(roots.astype(complex)).all() for roots in poles)

    groups = [[(signal, ratio)] for signal, ratio in row if settles(ratio)]
    unsettled = [(signal, ratio) for signal, ratio in row if not settles(ratio)]
    if unsettled:
        groups.append(unsettled)
    rates: list[Expr] = []
    output = ZERO
    for group in groups:
        factors = Counter[Polynomial]()
        for _, ratio in group:
            factors |= ratio.factors
        bottom = _multiplied_out(factors)
        order = len(bottom) - 1
        drives = [ZERO] * order
        for signal, ratio in group:
            top = ratio.over(factors) + (ZERO,) * order
            direct = top[order]
            output += direct * signal
            drives = [drive + (top[i] - direct * bottom[i]) * signal for i, drive in enumerate(drives)]
        # Observer form, with each state scaled by a power of the poles' speed so that all are of one size.
        sizes = np.abs(evaluate(bottom, nominal)[0])
        speed = max([sizes[order - k] ** (1 / k) / order for k in range(1, order + 1)], default=0.0) or 1.0
        states = [state(first_state + len(rates) + k) for k in range(order)]
        states.append(ZERO)  # What the last state's rate has in place of a next state.
        for k in range(order):
            power = order - 1 - k
            rates.append((drives[power] - bottom[power] * states[0]) * speed**-k + speed * states[k + 1])
        output += states[0]
    return rates, output

"""What a controller type writes its law with."""

from __future__ import annotations

import keyword
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from tuner.controllers.law.steps import Clause, Constant, Getter, Law, Memory, Step
from tuner.controllers.law.terms import Axis, Operand, Term, clip, elementwise, number
from tuner.controllers.layout import layout_of
from tuner.kernel.symbolic.tree import walk

_CODE_NAMES = """
    r y u last low high s self i j n g repeat transfer stale fault step manual law start advance subtract clip usable
    sized admitted dot locate sign abs min max fabs fmin fmax range
    NU NY NS DT U0 Y0 U_MIN U_MAX MAX_MOVE NO_LIMIT SIDE NODES LOWEST HIGHEST EXTENT TABLE
"""
_C_KEYWORDS = """
    auto case char const default do double enum extern float goto inline int long register restrict short signed sizeof
    static struct switch typedef union unsigned void volatile
"""
_RESERVED = frozenset([*_CODE_NAMES.split(), *_C_KEYWORDS.split(), *keyword.kwlist])
"""Names that exported code or its languages already use."""


class HasLaw(Protocol):
    def define(self, law: LawWriter) -> None: ...


@dataclass
class LawWriter:
    """Steps run in the order that they are written. An expression is worked out where a step uses it.

    Every signal is counted from its value at rest. A law ends by calling `send`.
    """

    r: Term
    """The set points."""
    y: Term
    """The controlled outputs' readings."""
    level: Term
    """What a schedule follows: the true readings, even in a part whose y has a model's readings taken off."""
    sensors: Term
    """y, and then the controller's extra sensors."""
    last: Term
    """The inputs sent a sample ago. In a starting value: the inputs at the start."""
    low: Term
    """The inputs' limits at this sample, their rate limits included."""
    high: Term
    dt: Term
    """The sample time."""
    _law: Law
    _controller: HasLaw
    _path: tuple[str, ...] = ()
    """The fields that lead from the whole controller to this part of it."""
    _follows_manual: bool = True
    _taken: set[str] = field(default_factory=lambda: set(_RESERVED))
    _clauses: tuple[Clause, ...] = ()
    _sent: Term | None = None

    def gain(self, name: str) -> Term:
        """The controller's array field of this name."""
        declared = layout_of(type(self._controller)).gains[name]
        value = attrgetter(name)
        return self.constant(declared.symbol or name, declared.axes, declared.meaning, lambda part, _: value(part))

    def constant(self, name: str, axes: str, meaning: str, get: Getter) -> Term:
        """An array that `get(controller, sample_time)` works out. It must work on a batch too."""
        path = self._path

        def of_whole(controller: Any, sample_time: float) -> Any:
            for part in path:
                controller = getattr(controller, part)
            return get(controller, sample_time)

        names = axes.split()
        shape = np.shape(get(self._controller, 1.0))[-len(names) :]
        term = Term("constant", axes=tuple(map(self._axis, names, shape)), name=self._new_name(name, capitals=True))
        self._law.constants[term.name] = Constant(term, meaning, of_whole)
        return term

    def indices(self, name: str, axis: str, meaning: str, indices: Sequence[int]) -> Term:
        """Positions in a vector, for `vector[indices]` and `scatter`."""
        fixed = tuple(indices)
        axes = (self._axis(axis, len(fixed)),)
        term = Term("indices", axes=axes, name=self._new_name(name, capitals=True), indices=fixed)
        self._law.constants[term.name] = Constant(term, meaning, lambda *_: fixed)
        return term

    def surface(self, *arguments: Term) -> Term:
        """g(a) or g(a, b): the controller's `surface`, interpolated."""
        return elementwise("g", *arguments)

    def memory(
        self,
        name: str,
        axis: Axis,
        meaning: str,
        start: Term | None = None,
        *,
        simulated: bool = True,
        decays: bool = False,
    ) -> Term:
        """A vector that keeps its value from one sample to the next; `set` changes it. See `Memory` for the flags."""
        term = Term("memory", axes=(axis,), name=self._new_name(name))
        self._law.memories[term.name] = Memory(term, meaning, simulated, decays)
        if start is not None:
            self._append(self._law.start, Step(term, start))
        return term

    def step(self, name: str, value: Term, comment: str = "") -> Term:
        """A named vector, for this sample only."""
        target = Term("step", axes=(value.axis,), name=self._new_name(name))
        self.set(target, value, comment)
        return target

    def set(self, target: Term, value: Operand, comment: str = "") -> None:
        """Give a memory or a step a new value. Whatever uses it from here on gets that value."""
        if target.op not in ("memory", "step"):
            raise TypeError(f"only a memory or a step can be set, not a {target.op}")
        elementwise("assign", target, value)  # It checks the shapes.
        if self._follows_manual or all(clause.kind != "after_manual" for clause in self._clauses):
            self._append(self._law.steps, Step(target, number(value), comment, self._clauses))

    def scatter(self, name: str, values: Term, at: Term, elsewhere: Term) -> Term:
        """A step that is `elsewhere`, with `values` put in at the indices `at`."""
        target = self.step(name, elsewhere)
        self._append(self._law.steps, Step(target, values, clauses=self._clauses, at=at))
        return target

    def send(self, demand: Term) -> Term:
        """Set the inputs to `demand`, within their limits. Returns them."""
        name = self._new_name("u") if self._path else "u"
        self._sent = Term("step", axes=self.last.axes, name=name)
        self.set(self._sent, clip(demand, self.low, self.high))
        return self._sent

    def explain(self, *lines: str) -> None:
        """Lines in ASCII, for the comment above the exported law."""
        label = f"{'.'.join(self._path)}: " if self._path else ""
        self._law.explanation += [label + line for line in lines]

    def after_manual(self) -> AbstractContextManager[None]:
        """Steps that run only on a sample that follows a manual one. They make the transfer bumpless."""
        return self._under(Clause("after_manual"))

    def after_gap(self) -> AbstractContextManager[None]:
        """Steps that run only on a sample that follows an unusable reading."""
        return self._under(Clause("after_gap"))

    def repeat(self, count: int) -> AbstractContextManager[None]:
        """Within `after_manual`: steps along one axis, with no products, that run `count` times."""
        if not self._clauses:
            raise TypeError("only the steps of a transfer can be repeated")
        return self._under(Clause("repeat", count))

    def include(self, part: str, *, follows_manual: bool = True, **signals: Term) -> Term:
        """Write the law of the controller in the field `part`, and return what it sends.

        It gets this law's signals, apart from those given. Unless it `follows_manual`, it takes no part in a transfer.
        """
        writer = replace(
            self,
            _controller=getattr(self._controller, part),
            _path=(*self._path, part),
            _follows_manual=self._follows_manual and follows_manual,
            _sent=None,
        )
        for name, signal in signals.items():
            setattr(writer, name, signal)
        return writer._define()

    def _define(self) -> Term:
        self._controller.define(self)
        if self._sent is None:
            raise TypeError(f"{type(self._controller).__name__}.define must call law.send")
        return self._sent

    @contextmanager
    def _under(self, clause: Clause) -> Iterator[None]:
        outside = self._clauses
        self._clauses = (*outside, clause)
        yield
        self._clauses = outside

    def _axis(self, name: str, size: int) -> Axis:
        shared = {"NU": self.last.axis, "NY": self.r.axis, "NS": self.sensors.axis}
        axis = shared.get(name) or Axis("_".join([*self._path, name]).upper(), size)
        if axis.name in self._law.constants:
            raise TypeError(f"{axis.name} names both an axis and a constant")
        self._taken.add(axis.name)
        return axis

    def _new_name(self, name: str, capitals: bool = False) -> str:
        stem = "_".join([*self._path, name])
        stem = stem.upper() if capitals else stem
        unique, count = stem, 1
        while unique in self._taken:
            count += 1
            unique = f"{stem}_{count}"
        self._taken.add(unique)
        return unique

    def _append(self, steps: list[Step], step: Step) -> None:
        """Exported code sets one element at a time. So a vector that is read as a whole first gets a step of its own,
        if it has no name or is the one being set."""
        rewritten: dict[Term, Term] = {}
        for term in walk([step.value]):
            args = [rewritten[arg] for arg in term.args]
            if term.op in ("product", "pick"):
                position = 1 if term.op == "product" else 0
                vector = args[position]
                unnamed = term.op == "product" and bool(vector.args)
                if unnamed or step.target in walk([vector]):
                    name = self._new_name(f"into_{step.target.name}")
                    args[position] = Term("step", axes=vector.axes, name=name)
                    steps.append(Step(args[position], vector, clauses=step.clauses))
            rewritten[term] = replace(term, args=tuple(args)) if args else term
        steps.append(step._replace(value=rewritten[step.value]))


def write_law(controller: HasLaw, input_count: int, output_count: int, sensor_count: int) -> Law:
    inputs = Axis("NU", input_count)
    outputs = Axis("NY", output_count)
    sensors = Axis("NS", sensor_count)
    law = Law(inputs, outputs, sensors)
    dt = Term("constant", name="DT")
    law.constants[dt.name] = Constant(dt, "The sample time.", lambda _, sample_time: sample_time)

    def signal(name: str, axis: Axis) -> Term:
        return Term("signal", axes=(axis,), name=name)

    writer = LawWriter(
        r=signal("r", outputs),
        y=signal("y", outputs),
        level=signal("y", outputs),
        sensors=signal("y", sensors),
        last=signal("last", inputs),
        low=signal("low", inputs),
        high=signal("high", inputs),
        dt=dt,
        _law=law,
        _controller=controller,
    )
    writer._define()
    return law

"""What the flags of `tuner run` ask of each study."""

import re
import shlex
from dataclasses import dataclass
from typing import Any

from tuner.errors import InputError


def _sweep(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        if found := re.fullmatch(r"([^:]+):([^:]+):(\d{1,3})", values):
            low, high = float(found[1]), float(found[2])
            count = int(found[3])
            return name.strip(), [float(f"{low + (high - low) * i / (count - 1):.12g}") for i in range(count)]
        return name.strip(), [float(value) for value in values.split(",")]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--sweep: cannot read {text!r}; write NAME=0.2,0.5,0.8 or NAME=FROM:TO:COUNT.") from None


@dataclass(frozen=True)
class RunOptions:
    only: list[str]
    """Names or kinds of strategies; empty for all."""
    seed: int | None
    tradeoff: bool
    sweep: list[str]
    """Each as NAME=VALUES."""
    workers: int | None
    scheduler: str | None
    resume: bool
    draw: bool

    def __post_init__(self) -> None:
        """A wrong flag is reported once, and not for each study."""
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers: give 1 or more, not {self.workers}.")
        for text in self.sweep:
            _sweep(text)

    @property
    def overrides(self) -> dict[str, Any]:
        """The keys that replace the study's own."""
        overrides: dict[str, Any] = {}
        if self.seed is not None:
            overrides["seed"] = self.seed
        if self.tradeoff:
            overrides["tradeoff"] = {}
        if self.sweep:
            parameters: dict[str, list[float]] = {}
            for name, values in map(_sweep, self.sweep):
                parameters.setdefault(name, []).extend(values)
            overrides["sweep"] = {"parameters": parameters}
        return overrides

    def command(self, study: str, seed: int) -> str:
        """The command that repeats one study's run. Options that do not change the results are left out."""
        words = ["tuner", "run", study, "--seed", str(seed)]
        if self.only:
            words += ["--only", ",".join(self.only)]
        if self.tradeoff:
            words.append("--tradeoff")
        for values in self.sweep:
            words += ["--sweep", values]
        return shlex.join(words)

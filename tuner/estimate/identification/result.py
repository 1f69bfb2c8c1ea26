"""`identify`, and what it gives back."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from tuner.errors import InputError, unknown
from tuner.estimate.identification.model import Estimate, Model
from tuner.estimate.identification.model_forms import ModelForm
from tuner.estimate.identification.model_study import study_text
from tuner.estimate.identification.next_test import next_test
from tuner.estimate.identification.output_fit import Fit, fit_output, valves_of
from tuner.estimate.identification.present_pid import PresentPid
from tuner.estimate.identification.tuning_plan import untested
from tuner.estimate.identification.valves import Valve
from tuner.estimate.log_fit import LogFit, refusal
from tuner.estimate.logs import Log, LogOptions, read_log
from tuner.estimate.logs.sources import LogData, files_among, reworded, rewording, source_of
from tuner.spelling import for_printing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tuner.study import Study


@dataclass(frozen=True, repr=False)
class Identification(LogFit):
    """The models fitted to a log. Times are in seconds where the log gives its unit, else in the log's own."""

    log: Log
    fits: tuple[Fit, ...]
    warnings: list[str]
    notes: list[str]
    next_test: str | None

    @property
    def models(self) -> dict[str, dict[str, Model]]:
        """By output, then by input or measured disturbance."""
        return {fit.output.name: fit.models for fit in self.fits}

    @property
    def disturbances(self) -> list[str]:
        """The names in `models` that are measured disturbances."""
        return list(dict.fromkeys(signal.name for fit in self.fits for signal in fit.disturbances))

    @property
    def valves(self) -> dict[str, Valve]:
        """By input, for those with backlash or stiction."""
        return valves_of(self.fits) if self.supported else {}

    @property
    def current(self) -> dict[str, PresentPid]:
        """By output: the PID that was in control, where the log has a set point and one explains it."""
        return {fit.output.name: fit.present_pid for fit in self.fits if fit.present_pid}

    @property
    def rmse(self) -> dict[str, float]:
        return {fit.output.name: fit.rmse for fit in self.fits}

    @property
    def _time_unit(self) -> str:
        return f"Times are in {'seconds' if self.log.in_seconds else 'the unit of the time column'}."

    def as_dict(self) -> dict[str, Any]:
        """What `tuner identify --json` prints."""
        return {
            "models": {
                output: {name: _as_dict(model) for name, model in row.items()} for output, row in self.models.items()
            },
            "disturbances": self.disturbances,
            "valves": {
                name: {str(valve.fault): valve.width.value, "range": [valve.width.low, valve.width.high]}
                for name, valve in self.valves.items()
            },
            "current": {output: asdict(pid) for output, pid in self.current.items()},
            "rmse": self.rmse,
            "noise": {fit.output.name: fit.noise for fit in self.fits},
            "time_unit": "s" if self.log.in_seconds else None,
            **self._reservations(),
        }

    def summary(self) -> str:
        lines = [self._time_unit]
        for fit in self.fits:
            lines += ["", fit.heading]
            for name, model in fit.models.items():
                role = "the disturbance " if name in self.disturbances else ""
                lines.append(f"  from {role}{name} ({model.title}): {model.formula()}")
                lines += [_line(label, each) for label, each in fit.estimates(name).items()]
            if fit.present_pid:
                lines.append(f"  the PID in control of {fit.present_pid.input}: {fit.present_pid}")
        return for_printing("\n".join(lines))

    def _repr_html_(self) -> str:
        from tuner.estimate.identification.model_table import model_blocks
        from tuner.present.notebook.cells import log_fit_html

        headline = f"Models fitted to {self.log.source.name}. {self._time_unit}"
        return log_fit_html(headline, model_blocks(self.fits), self.warnings, self.notes)

    def to_study(self, **overrides: Any) -> "Study":
        """The study that `write_study` would write, for `tuner.run`. `overrides` are as in `tuner.load_study`."""
        from tuner.study import load_study

        with rewording([self.log.source]):
            text = study_text(self.log, self.fits, self.warnings, self.supported)
        return load_study(tomllib.loads(text), **overrides)

    def _draw(self, figure: "Figure") -> None:
        from tuner.estimate.identification.model_plot import draw

        draw(self.log, self.fits, figure)

    def write_study(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a commented study that `tuner run` takes as it is. An existing file is kept unless `overwrite`."""
        content = study_text(self.log, self.fits, self.warnings, self.supported).encode("utf-8")
        self._write(Path(path), content, overwrite, is_ours=lambda old: old == content)

    def _log_files(self) -> list[Path]:
        return files_among([self.log.source])


def _line(label: str, estimate: Estimate) -> str:
    return f"    {label:<19}{estimate.value:>10.4g}   95 % range {estimate.low:.4g} to {estimate.high:.4g}"


def _as_dict(model: Model) -> dict[str, Any]:
    return {
        "model": str(model.form),
        "time_constant": 0.0,
        **{name: estimate.value for name, estimate in model.parameters.items()},
        "range": {name: [estimate.low, estimate.high] for name, estimate in model.parameters.items()},
        "transfer": model.formula(),
        "slope": model.slope and {"value": model.slope.value, "range": [model.slope.low, model.slope.high]},
        "determined": model.doubt is None,
        "curve": [
            {"from": low, "to": high, "gain": gain.value, "range": [gain.low, gain.high]}
            for (low, high), gain in zip(pairwise(model.levels), model.gains, strict=True)
        ],
    }


def _columns(given: str | int | Sequence[str | int]) -> Sequence[str | int]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def identify(
    path: LogData,
    *,
    time: str | int | None = None,
    sample_time: float | None = None,
    inputs: str | int | Sequence[str | int] = (),
    outputs: str | int | Sequence[str | int] = (),
    model: str = "auto",
    start: str | float | None = None,
    end: str | float | None = None,
    step: float | None = None,
    step_at: str | float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    disturbances: str | int | Sequence[str | int] = (),
    setpoints: str | int | Sequence[str | int] = (),
) -> Identification:
    """Fit models with dead time to a logged test.

    `path` is the log's file, or the log itself: a DataFrame, a dictionary or a list of columns, or an array with a
    column for each signal. A DataFrame's index may be the time, and NaN is a missing reading.

    The other arguments are the flags of `tuner identify`; `start` and `end` are `--from` and `--to`. A column is a
    header name or a number from 1. What is left out is guessed where that is safe, and listed in the result's `notes`;
    otherwise InputError says what to give.
    """
    forms: dict[str, ModelForm | None] = {"auto": None, **{str(form): form for form in ModelForm}}
    source = source_of(path)
    if model.lower() not in forms:
        raise InputError(reworded(f"{source}: --model: {unknown('model', model, forms)}", [source]))
    options = LogOptions(
        time=time,
        sample_time=sample_time,
        inputs=_columns(inputs),
        outputs=_columns(outputs),
        disturbances=_columns(disturbances),
        setpoints=_columns(setpoints),
        start=start,
        end=end,
        step=step,
        step_at=step_at,
        time_unit=time_unit,
        decimal=decimal,
        day_first=day_first,
        sheet=sheet,
        encoding=encoding,
    )
    # The matrices are thin, so more threads only wait for each other.
    with rewording([source]), threadpool_limits(1):
        log = read_log(source, options)
        guess = not (options.inputs or options.disturbances)
        fits = tuple(fit_output(log, output, forms[model.lower()], guess) for output in log.outputs)
    tests = " ".join(next_test(u, fit, "s" if log.in_seconds else "") for u, fit in untested(log, fits))
    warnings = [
        *log.warnings,
        *(warning for fit in fits for warning in fit.warnings),
        *([refusal(tests)] if tests else []),
    ]
    notes = [*log.notes, *(note for fit in fits for note in fit.notes)]
    warnings, notes = ([reworded(text, [source]) for text in dict.fromkeys(texts)] for texts in (warnings, notes))
    return Identification(log, fits, warnings, notes, tests or None)

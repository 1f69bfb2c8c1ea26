"""What `fit` gives back."""

import tomllib
from dataclasses import dataclass
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from tuner.estimate.fitting.curves import Comparison, pooled, rmse
from tuner.estimate.fitting.study_file import StudyFile
from tuner.estimate.fitting.unknowns import FittedParameter
from tuner.estimate.fitting.write_back import Written, fitted_study
from tuner.estimate.log_fit import LogFit, require_free, unwritable
from tuner.estimate.logs.sources import files_among
from tuner.plants.spec.python_values import overridden
from tuner.spelling import for_printing
from tuner.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ["Parameter", "Was", "Fitted", "95 % range"]


@dataclass(frozen=True, eq=False, repr=False)
class PlantFit(LogFit):
    """A study's parameters, fitted to logs."""

    parameters: dict[str, FittedParameter]
    inseparable: list[list[str]]
    """Groups of parameters that the logs cannot tell apart."""
    fitted: list[Comparison]
    """The plant beside each log that it was fitted to."""
    validations: list[Comparison]
    warnings: list[str]
    notes: list[str]
    source: StudyFile
    next_test: str | None = None

    @property
    def rmse(self) -> dict[str, float]:
        """By output or logged state, over all the fitted logs."""
        return {name: rmse(curve) for name, curve in pooled(self.fitted).items()}

    @property
    def validation_rmse(self) -> dict[str, float]:
        """Over the validation logs, after the openings that gave their starting states; inf if the plant diverges."""
        return {name: rmse(curve) for name, curve in pooled(self.validations).items()}

    def as_dict(self) -> dict[str, Any]:
        """What `tuner fit --json` prints."""
        return {
            "parameters": {
                name: {"value": each.value, "range": list(each.range), "determined": each.determined}
                for name, each in self.parameters.items()
            },
            "inseparable": self.inseparable,
            "rmse": self.rmse,
            "validation_rmse": {
                name: error if isfinite(error) else None for name, error in self.validation_rmse.items()
            },
            "logs": [
                {"file": str(each.record.source), "use": use, "start": each.start}
                for use, comparisons in (("fit", self.fitted), ("validate", self.validations))
                for each in comparisons
            ],
            **self._reservations(),
        }

    def _errors(self) -> list[str]:
        lines = []
        for name in self.rmse | self.validation_rmse:
            errors = (("fitted", self.rmse), ("in validation", self.validation_rmse))
            lines.append(f"RMSE of {name}: " + ", ".join(f"{of[name]:.4g} {use}" for use, of in errors if name in of))
        if self.validations:
            lines.append("A validation log's starting state is found from its opening, which its RMSE leaves out.")
        return lines

    def _rows(self) -> list[list[str]]:
        """Under `_HEADER`."""
        rows = []
        for name, each in self.parameters.items():
            low, high = each.range
            digits = _digits(each)
            spread = f"{low:.{digits}g} to {high:.{digits}g}{'' if each.determined else ': not determined'}"
            rows.append([name, f"{each.before:.4g}", f"{each.value:.{digits}g}", spread])
        return rows

    def summary(self) -> str:
        rows = [_HEADER, *self._rows()]
        width = max(len(name) for name, *_ in rows)
        lines = [f"{name:<{width}} {before:>11} {value:>11}   {spread}" for name, before, value, spread in rows]
        return for_printing("\n".join([*lines, "", *self._errors()]))

    def _repr_html_(self) -> str:
        from tuner.present.notebook.cells import log_fit_html
        from tuner.present.report.blocks import DataTable, Text

        table = DataTable(_HEADER, self._rows(), words=(0, 3))
        headline = f"Parameters fitted to {self._log_names}"
        return log_fit_html(headline, [table, *map(Text, self._errors())], self.warnings, self.notes)

    @property
    def _log_names(self) -> str:
        return ", ".join(dict.fromkeys(each.record.source.name for each in self.fitted))

    def _written(self, folder: Path) -> Written:
        errors = ", ".join(f"{error:.3g} for {name}" for name, error in self.rmse.items())
        origin = f"Fitted to {self._log_names}, with an RMSE of {errors}. The 95 % ranges are in [uncertainty]."
        return fitted_study(self.source, self.parameters, self.warnings, self.supported, origin, folder)

    def to_study(self, **overrides: Any) -> Study:
        """The study that `write_study` would write, for `tuner.run`. `overrides` are as in `tuner.load_study`.

        What `write_study` would return is given as Python warnings.
        """
        written = self._written(self.source.folder)
        for warning in written.warnings:
            warn(warning, stacklevel=2)
        return Study(overridden(tomllib.loads(written.text), overrides), self.source.folder, self.source.name)

    def _draw(self, figure: "Figure") -> None:
        from tuner.estimate.fitting.parameter_plot import draw

        draw(self.source.spec.plant, self.fitted, self.validations, figure)

    def write_study(self, path: str | PathLike[str], *, overwrite: bool = False) -> list[str]:
        """Write the study with the fitted values, and their ranges as [uncertainty]. Gives any warnings on that file.

        An existing file is kept unless `overwrite`.
        """
        path = Path(path)
        try:
            require_free(path, overwrite, self._log_files())
            path.parent.mkdir(parents=True, exist_ok=True)  # Its relative paths are tried from there.
        except OSError as error:
            raise unwritable(path, error) from None
        written = self._written(path.parent)
        self._write(path, written.text.encode("utf-8"), overwrite, is_ours=lambda _: False)
        return written.warnings

    def _log_files(self) -> list[Path]:
        return files_among(each.record.source for each in (*self.fitted, *self.validations))


def _digits(parameter: FittedParameter) -> int:
    """Enough to tell the ends of its range apart."""
    low, high = parameter.range
    return next((digits for digits in (4, 5) if f"{low:.{digits - 1}g}" != f"{high:.{digits - 1}g}"), 6)

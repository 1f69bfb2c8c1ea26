"""What the paths that lie outside a feedback loop share."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from tuner.controllers.base import Controller
from tuner.controllers.composite import Composite
from tuner.controllers.layout import Part
from tuner.controllers.sheet import Channels, SettingsSheet


@dataclass(frozen=True, eq=False)
class Attached(Composite):
    """A feedforward around the feedback controller `main`. It changes no peak, margin or pole of the loop.

    To a program it still looks like `main`: it has that one's gains, and is stored as that one with one more `key`.
    """

    main: Annotated[Controller, Part]

    key: ClassVar[str]

    def __getattr__(self, name: str) -> Any:
        if "main" not in vars(self) or name not in self.feedback.layout().gains:
            raise AttributeError(name)
        return getattr(self.feedback, name)

    @property
    def feedback(self) -> Controller:
        return self.main.feedback

    def to_json(self) -> dict[str, Any]:
        own = super().to_json()
        del own["type"]
        return {**own.pop("main"), self.key: own}

    def _joined(self, own: SettingsSheet, channels: Channels) -> SettingsSheet:
        """The sheet of `main` and this path's, with the essential grids of both first."""
        main = self.main.settings(self.channels_of("main", channels))
        grids = main.grids[: main.essential] + own.grids[: own.essential]
        others = main.grids[main.essential :] + own.grids[own.essential :]
        return SettingsSheet(f"{main.form}; {own.form}", main.equations + own.equations, grids + others, len(grids))

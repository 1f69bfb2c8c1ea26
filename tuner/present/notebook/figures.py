"""Matplotlib figures that show where their caller works: in a notebook, in a window, or nowhere."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.backends.registry import BackendFilter, backend_registry
from matplotlib.figure import Figure


class _ShownOnce(Figure):
    """It shows as the value of a notebook's cell, with any backend."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # At the end of a cell, the inline backend shows every figure that is still open, which would repeat this one.
        if self.canvas.manager is not None and "inline" in mpl.get_backend():
            plt.close(self)
        return {}

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def _can_be_shown() -> bool:
    """Whether this is a notebook, or a program that has windows."""
    if threading.current_thread() is not threading.main_thread():
        return False
    windowless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)  # type: ignore[no-untyped-call]
    return mpl.get_backend().lower() not in windowless


@contextmanager
def new_figure() -> Iterator[Figure]:
    """An empty one to draw on. Pyplot is told of it only if it can show it, as it keeps each until it is closed."""
    figure: Figure
    if _can_be_shown():
        figure = plt.figure(FigureClass=_ShownOnce, layout="constrained")
    else:
        figure = _ShownOnce(layout="constrained")
    try:
        yield figure
    except BaseException:
        plt.close(figure)
        raise

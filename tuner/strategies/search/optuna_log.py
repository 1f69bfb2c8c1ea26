"""Keeping our own Optuna studies out of the caller's log."""

import logging
from threading import Lock
from typing import Any

_LEVEL_IN_USE = Lock()
"""Optuna has one log level for all threads."""


def create_study_quietly(**options: Any) -> Any:
    """`optuna.create_study` without its announcement. Optuna's log level is left as the caller had it."""
    import optuna

    logger = logging.getLogger(optuna.__name__)
    with _LEVEL_IN_USE:
        level = logger.level
        logger.setLevel(max(level, logging.WARNING))
        try:
            return optuna.create_study(**options)
        finally:
            logger.setLevel(level)

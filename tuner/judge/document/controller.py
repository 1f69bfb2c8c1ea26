"""A candidate's controller, as a field of the models."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Annotated, Self

from pydantic import PlainSerializer, PlainValidator

from tuner.controllers import TYPES, Deployment
from tuner.judge.document.values import JsonObject, plain


@dataclass(frozen=True, eq=False)
class _StoredDeployment(Deployment):
    """It remembers the JSON that it was read from, and so any keys that this release does not know."""

    stored: JsonObject

    @classmethod
    def read(cls, stored: JsonObject) -> Self:
        kind = stored.get("type")
        if isinstance(kind, str) and kind not in TYPES:
            raise ValueError(f"the type {kind!r:.70} is unknown here; if it is your own, register it first")
        try:
            deployment = Deployment.from_json(stored)
        except KeyError as error:
            raise ValueError(f"{error!s:.70} is missing or unknown") from error
        except TypeError as error:
            raise ValueError(str(error)) from error
        values = {field.name: getattr(deployment, field.name) for field in fields(deployment)}
        return cls(**values, stored=deepcopy(stored))

    def to_json(self) -> JsonObject:
        return deepcopy(self.stored)

    def __reduce__(self) -> tuple[Callable[[JsonObject], Self], tuple[JsonObject]]:
        """It goes from a worker as JSON, without the law and the tables that its controller has cached."""
        return self.read, (self.stored,)


def _read(value: object) -> Deployment:
    """A new deployment goes through JSON too. So one that could not be read back fails in its own strategy's job."""
    if isinstance(value, _StoredDeployment):
        return value
    stored = plain(value.to_json()) if isinstance(value, Deployment) else value
    if not isinstance(stored, dict):
        raise ValueError("should be an object")
    return _StoredDeployment.read(stored)


def _write(deployment: Deployment) -> JsonObject:
    return deployment.to_json()


DeploymentField = Annotated[Deployment, PlainValidator(_read), PlainSerializer(_write)]

"""A trained model, and the bytes in which it is kept: arrays and text only, so that loading one runs no code."""

import io
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Protocol, Self

import numpy as np

from fleetbid.forecasts import ForecastModel
from fleetbid_forecasting.core.linear import LinearModel
from fleetbid_forecasting.core.task import Task
from fleetbid_forecasting.core.trees import TreeModel


@dataclass(frozen=True)
class Version:
    id: str
    """Ends in a digest of all that the model was made from, so one id is always the same model."""
    kind: ForecastModel
    task: Task
    trained_as_of: datetime
    day_count: int


@dataclass(frozen=True, eq=False)
class Trained:
    features: tuple[str, ...]
    model: LinearModel | TreeModel

    def to_bytes(self) -> bytes:
        if isinstance(self.model, TreeModel):
            arrays = {"texts": np.array([text.encode() for text in self.model.texts])}
        else:
            arrays = {field.name: getattr(self.model, field.name) for field in fields(self.model)}
        np.savez_compressed(buffer := io.BytesIO(), allow_pickle=False, features=np.array(self.features), **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        features = tuple(arrays.pop("features").tolist())
        if "texts" in arrays:
            return cls(features, TreeModel(tuple(text.decode() for text in arrays["texts"].tolist())))
        return cls(features, LinearModel(**arrays))


class ModelStore(Protocol):
    """Where trained models are kept."""

    def get(self, version_id: str) -> Trained | None: ...

    def put(self, version: Version, trained: Trained) -> None: ...


class ModelsInMemory:
    def __init__(self) -> None:
        self._models: dict[str, Trained] = {}

    def get(self, version_id: str) -> Trained | None:
        return self._models.get(version_id)

    def put(self, version: Version, trained: Trained) -> None:
        self._models[version.id] = trained

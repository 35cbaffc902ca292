"""Settings, read from environment variables that begin with `FLEETBID_`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from fleetbid.errors import InputError
from fleetbid.markets.rules import RuleBook, german_rules
from fleetbid.runtime.files import read_file


class FromEnvironment(BaseSettings):
    """The base of the runtime's settings, and of those that a service keeps to itself."""

    model_config = SettingsConfigDict(env_prefix="FLEETBID_", env_ignore_empty=True, frozen=True)

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            problem = error.errors()[0]
            name = f"FLEETBID_{str(problem['loc'][0]).upper()}: " if problem["loc"] else ""
            raise InputError(name + problem["msg"].removeprefix("Value error, ")) from None


class Settings(FromEnvironment):
    home: Path = Field(default_factory=lambda: Path.home() / ".fleetbid")
    rules_file: Path | None = None
    log_level: Literal["debug", "info", "warning", "error"] | None = None

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str | None) -> str | None:
        return level and level.lower()

    def rule_book(self) -> RuleBook:
        if self.rules_file is None:
            return german_rules()
        return RuleBook.parse(read_file(self.rules_file).decode("utf-8-sig", "replace"), str(self.rules_file))

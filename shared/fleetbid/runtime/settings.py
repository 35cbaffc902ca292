"""Settings, read from environment variables that begin with `FLEETBID_`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, FilePath, SecretStr, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from fleetbid.errors import InputError
from fleetbid.markets.rules import RuleBook, german_rules
from fleetbid.runtime.files import read_text

_SCHEMES = {
    "database_url": ("postgresql://", "postgres://"),
    "redis_url": ("redis://", "rediss://"),
    "alert_webhook_url": ("https://", "http://"),
}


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
    """docs/operations.md says what each does. With `kafka_servers` the platform is distributed, else embedded."""

    home: Path = Field(default_factory=lambda: Path.home() / ".fleetbid")
    rules_file: Path | None = None
    log_level: Literal["debug", "info", "warning", "error"] | None = None

    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    kafka_servers: str | None = None
    kafka_prefix: str = Field(default="fleetbid", pattern=r"^[A-Za-z0-9-]+$")
    kafka_partitions: int = Field(default=8, ge=1)
    kafka_replicas: int = Field(default=1, ge=1)
    kafka_session_seconds: float = Field(default=10, gt=0, le=25)
    kafka_poll_limit_seconds: float = Field(default=300, gt=0)
    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    kafka_ca_file: FilePath | None = None
    kafka_certificate_file: FilePath | None = None
    kafka_key_file: FilePath | None = None

    job_niceness: int = Field(default=15, ge=0, le=19)
    solve_seconds: float = Field(default=300, gt=0, le=840)
    tick_seconds: float = Field(default=60, gt=0, le=300)
    most_failures: int = Field(default=8, ge=1, le=20)
    first_retry_seconds: float = Field(default=1, gt=0, le=3600)
    event_retention_days: float = Field(default=7, ge=1, le=3650)
    alert_webhook_url: SecretStr | None = None

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str | None) -> str | None:
        return level and level.lower()

    @field_validator("database_url", "redis_url", "alert_webhook_url")
    @classmethod
    def _of_the_right_kind(cls, url: SecretStr | None, field: ValidationInfo) -> SecretStr | None:
        schemes = _SCHEMES[field.field_name or ""]
        if url and not url.get_secret_value().startswith(schemes):
            raise ValueError(f"it must begin with {' or '.join(schemes)}")
        return url

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kafka_servers and not self.database_url:
            raise ValueError(
                "FLEETBID_KAFKA_SERVERS needs FLEETBID_DATABASE_URL, because the services share PostgreSQL"
            )
        credentials = self.kafka_sasl_mechanism and self.kafka_username and self.kafka_password
        if self.kafka_security_protocol.startswith("SASL") and not credentials:
            raise ValueError("SASL needs FLEETBID_KAFKA_SASL_MECHANISM, _USERNAME and _PASSWORD")
        return self

    def kafka_name(self, name: str) -> str:
        """Of a topic or a consumer group."""
        return f"{self.kafka_prefix}.{name.replace('_', '-')}"

    def rule_book(self) -> RuleBook:
        if self.rules_file is None:
            return german_rules()
        return RuleBook.parse(read_text(self.rules_file), str(self.rules_file))

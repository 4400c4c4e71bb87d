"""How a service is configured. Each setting has a variable: HESSBENCH_PORT for `port`, and so on."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import quote

from pydantic import BaseModel, Field, PositiveFloat, PositiveInt, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from hessbench.workers.addresses import split_address
from hessbench.workers.messages import NodeConfig
from hessbench.workers.quiet import usable_cores


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def default_home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "hessbench"


def sqlite_url(home: Path) -> str:
    return f"sqlite:///{quote(str(home / 'hessbench.db'))}"


class ServiceLimits(BaseModel):
    max_queued_jobs: PositiveInt = 200_000
    max_sweep_jobs: PositiveInt = 100_000
    max_grad_evals: PositiveInt = 10**13
    max_job_seconds: PositiveFloat = 7 * 24 * 3600
    stuck_seconds: PositiveFloat = 1800
    max_rows: PositiveInt = 20_000_000
    max_streams: PositiveInt = 256
    checkpoint_seconds: PositiveFloat = 10
    max_checkpoint_bytes: PositiveInt = 16 << 30


class Settings(ServiceLimits, BaseSettings):
    model_config = SettingsConfigDict(env_prefix="HESSBENCH_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    home: Path = Field(default_factory=default_home)
    database: SecretStr | None = None
    workers: int | None = Field(default=None, ge=0, le=4096)
    worker_memory: PositiveInt | None = None
    gpus: int | None = Field(default=None, ge=0, le=4096)
    ray_address: str | None = None
    node_ip: str | None = None
    autoscaled: bool = False
    node_wait_seconds: PositiveFloat = 600
    plugin: Annotated[list[Path], NoDecode] = []
    accept_code: bool = False
    token: SecretStr | None = None
    read_token: SecretStr | None = None
    ray_token: SecretStr | None = None

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().absolute()

    @field_validator("plugin", mode="before")
    @classmethod
    def _split_paths(cls, given: Any) -> Any:
        return given.split(os.pathsep) if isinstance(given, str) else given

    @field_validator("ray_address")
    @classmethod
    def _host_and_port(cls, address: str | None) -> str | None:
        if address is not None:
            split_address(address)
        return address

    @field_validator("token", "read_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is None:
            return None
        text = token.get_secret_value().strip()
        if not (text and text.isascii() and text.isprintable()):
            raise ValueError("must be printable ASCII, and not blank")
        return SecretStr(text)

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.read_token is not None and self.token in (None, self.read_token):
            raise ValueError("HESSBENCH_READ_TOKEN needs a different HESSBENCH_TOKEN beside it.")
        return self

    @property
    def database_url(self) -> str:
        if self.database:
            return self.database.get_secret_value()
        return sqlite_url(self.home)

    @property
    def node(self) -> NodeConfig:
        """The service's own Ray node: the whole cluster, or by default only its door into another."""
        if self.ray_address is None:
            slots = usable_cores() if self.workers is None else self.workers
            return NodeConfig(slots, memory=self.worker_memory, gpus=self.gpus)
        token = self.ray_token.get_secret_value() if self.ray_token else None
        return NodeConfig(
            self.workers or 0, self.ray_address, self.node_ip, memory=self.worker_memory, token=token, gpus=self.gpus
        )

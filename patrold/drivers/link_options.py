"""The options shared by drivers that reach their base over a Zenoh session of their own."""

from typing import Self

from pydantic import Field, model_validator

from mapping.settings import Section
from patrold.runtime.endpoints import check_endpoints


class LocalLink(Section):
    connect: tuple[str, ...]
    insecure: bool = Field(False, description="Allow an endpoint beyond loopback; this link has no credentials")

    @model_validator(mode="after")
    def _stays_on_the_robot(self) -> Self:
        if not self.connect:
            raise ValueError("connect needs an endpoint")
        check_endpoints(self.connect, secured=False, insecure=self.insecure, key="driver.insecure")
        return self

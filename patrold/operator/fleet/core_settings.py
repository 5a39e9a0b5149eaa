"""The core's settings: the `[core]` table of a fleet's `fleet.toml`."""

from typing import Self

from pydantic import Field, model_validator

from mapping.settings import Section


class CoreSettings(Section):
    """How much the core keeps, and where it sends alerts. Items that were saved by name are never dropped."""

    max_megabytes: float = Field(
        2048, ge=1, le=1e7, description="The largest size of the database. Past it the oldest records are deleted"
    )
    detail_days: float = Field(7, gt=0, description="Messages and poses are kept this long")
    keep_days: float = Field(365, gt=0, description="Missions, visits and alerts are kept this long")
    webhook: str | None = Field(
        None, pattern=r"^https?://[^\s/]+\S*$", description="Each alert is posted here as JSON, when raised and cleared"
    )

    @model_validator(mode="after")
    def _details_go_first(self) -> Self:
        if self.detail_days > self.keep_days:
            raise ValueError(f"core.detail_days ({self.detail_days}) must not exceed core.keep_days ({self.keep_days})")
        return self

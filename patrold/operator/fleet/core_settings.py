"""The core's settings: the `[core]` table of a fleet's `fleet.toml`."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from mapping.settings import Section, TimeZone


class CoreSettings(Section):
    """How much the core keeps, and where it sends alerts. Items that were saved by name are never dropped."""

    max_megabytes: float = Field(
        2048, ge=1, le=1e7, description="The largest size of the database. Past it the oldest records are deleted"
    )
    detail_days: float = Field(7, gt=0, description="Messages and poses are kept this long")
    keep_days: float = Field(365, gt=0, description="Missions, visits and alerts are kept this long")
    photo_days: float = Field(30, gt=0, description="Photos are kept this long")
    photo_megabytes: float = Field(
        512, ge=0, le=1e7, description="Past this, or half of `max_megabytes`, the oldest photos are deleted"
    )
    webhook: str | None = Field(
        None, pattern=r"^https?://[^\s/]+\S*$", description="Each alert is posted here as JSON, when raised and cleared"
    )
    webhook_authorization: str | None = Field(
        None, pattern=r"^[ -~]+$", description="The webhook's `Authorization` header, such as `Bearer TOKEN`"
    )
    notify: tuple[str, ...] = Field(
        (), max_length=16, description="Addresses of Slack, Teams, ntfy or mail, to which alerts are sent in words"
    )
    repeat_minutes: float = Field(
        10, ge=0, le=1440, description="An urgent alert that nobody acknowledges is sent again this often; 0 for never"
    )
    time_zone: TimeZone | None = Field(
        None, description="The site's, such as `Europe/Berlin`, for messages and reports; default: the machine's"
    )

    @field_validator("webhook")
    @classmethod
    def _is_an_address(cls, webhook: str | None) -> str | None:
        urlsplit(webhook or "")  # it raises `ValueError` with the cause
        return webhook

    @model_validator(mode="after")
    def _details_go_first(self) -> Self:
        if self.detail_days > self.keep_days:
            raise ValueError(f"core.detail_days ({self.detail_days}) must not exceed core.keep_days ({self.keep_days})")
        return self

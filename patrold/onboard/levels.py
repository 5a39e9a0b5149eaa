"""Keeps track of the level that a robot is on. A base with a 2D localizer is at z = 0 on all of them."""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError

from mapping.files import InputError, atomic_text_file, read_text
from patrold.drivers import Driver
from planners import Reading
from planners.building.layout import SAME_LEVEL, Landing
from planners.graph.rules import Rules

_HOOK_TIMEOUT = 60.0


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1] = 1
    start_level: str | None
    """The configuration's key when this was written. Changing that key says that the robot was carried."""
    height: float
    """What is added to the z of the base's poses, m."""


class LevelKeeper:
    def __init__(self, file: Path, start_level: str | None, rules: Rules, driver: Driver) -> None:
        """Raise `InputError` if the level that the robot is on cannot be known."""
        self.trouble = ""
        """Why the base could not be told its new level, if it could not."""
        self._file, self._start_level, self._driver = file, start_level, driver
        self._given: Reading | None = None
        self._placed: Reading | None = None
        self._height = self._height_at_start(rules) if rules.levels else 0.0

    def place(self, reading: Reading) -> Reading:
        if reading is not self._given or self._placed is None:
            pose = reading.pose._replace(z=reading.pose.z + self._height) if self._height else None
            self._given, self._placed = reading, replace(reading, pose=pose) if pose else reading
        return self._placed

    async def enter(self, landing: Landing, reading: Reading) -> None:
        """Tell the base of its new level, and then take that up. After a failure, `trouble` says why."""
        try:
            async with asyncio.timeout(_HOOK_TIMEOUT):
                await self._driver.enter_level(landing.level, reading.pose._replace(z=landing.a[2]))
            height = landing.a[2] - (self._given or reading).pose.z
            height = round(height, 3) if abs(height) > SAME_LEVEL else 0.0
            await asyncio.get_running_loop().run_in_executor(None, self._save, height)
        except Exception as error:  # a third party's driver may raise anything
            self.trouble = f"it cannot take up level {landing.level}: {error or 'that took too long'}"
            structlog.get_logger().error("level", problem=self.trouble)
        else:
            self._height, self._placed, self.trouble = height, None, ""

    def _save(self, height: float) -> None:
        with atomic_text_file(self._file) as file:
            file.write(_Record(start_level=self._start_level, height=height).model_dump_json())

    def _height_at_start(self, rules: Rules) -> float:
        elevations = {level.name: level.elevation for level in rules.levels}
        if self._start_level not in (None, *elevations):
            raise InputError(f"mission.start_level is {self._start_level!r}; choose {', '.join(elevations)}")
        try:
            record = _Record.model_validate_json(read_text(self._file)) if self._file.exists() else None
        except ValidationError:
            raise InputError(f"{self._file}: damaged; delete it, and set mission.start_level") from None
        if record and record.start_level == self._start_level:
            return record.height
        self._file.unlink(missing_ok=True)
        return elevations.get(self._start_level or "", 0.0)

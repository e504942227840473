"""Runs that torchrun or srun starts as several processes."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def lead_or_follow(config: Mapping[str, Any], run: Callable[[], Path]) -> Path:
    return run()


def is_follower() -> bool:
    return False

"""Keep matrix functions out of half precision."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import torch
from torch import Tensor

P = ParamSpec("P")


def full_precision(function: Callable[P, Tensor]) -> Callable[P, Tensor]:
    """Run `function` outside autocast, with half-precision tensors raised to float32."""

    def raised(value: Any) -> Any:
        half = isinstance(value, Tensor) and value.dtype in (torch.float16, torch.bfloat16)
        return value.float() if half else value

    @wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Tensor:
        device = next(v for v in (*args, *kwargs.values()) if isinstance(v, Tensor)).device.type
        kwargs = {name: raised(value) for name, value in kwargs.items()}
        if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
            with torch.autocast(device, enabled=False):
                return function(*map(raised, args), **kwargs)
        return function(*map(raised, args), **kwargs)

    return wrapped

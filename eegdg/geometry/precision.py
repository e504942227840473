"""Keep matrix functions out of half precision, and out of TF32."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

import torch
from torch import Tensor

P = ParamSpec("P")
#: Where torch keeps the precision of float32 matrix products, for GPUs and for CPUs.
_PRODUCTS: tuple[Any, ...] = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)  # type: ignore[attr-defined]


def full_precision(function: Callable[P, Tensor]) -> Callable[P, Tensor]:
    """Run `function` outside autocast and TF32, with half-precision tensors raised to float32."""

    def raised(value: Any) -> Any:
        half = isinstance(value, Tensor) and value.dtype in (torch.float16, torch.bfloat16)
        return value.float() if half else value

    @wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Tensor:
        if not torch.compiler.is_compiling() and _products_are_rounded():
            with _exact_products():
                return wrapped(*args, **kwargs)
        device = next(v for v in (*args, *kwargs.values()) if isinstance(v, Tensor)).device.type
        kwargs = {name: raised(value) for name, value in kwargs.items()}
        if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
            with torch.autocast(device, enabled=False):
                return function(*map(raised, args), **kwargs)
        return function(*map(raised, args), **kwargs)

    return wrapped


def _products_are_rounded() -> bool:
    """Return whether the user lets matrix products round their float32 inputs to three digits or fewer."""
    return any(products.fp32_precision in ("tf32", "bf16") for products in _PRODUCTS)


@contextmanager
def _exact_products() -> Iterator[None]:
    """Multiply matrices in true float32 within the block, and then restore the user's settings."""
    by_device = [products.fp32_precision for products in _PRODUCTS]
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # the user has set `fp32_precision`, and left this older setting alone
        overall = "highest"
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(overall)
        for products, precision in zip(_PRODUCTS, by_device, strict=True):
            products.fp32_precision = precision

"""A second device that has values. Its tensors say that they are on `meta`, and wrap ones on the CPU.

Like a GPU it refuses to mix with CPU tensors, and like Apple's it has neither float64 nor `eigh`.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("meta")
aten = torch.ops.aten
_MAY_MIX = (aten._to_copy.default, aten.copy_.default, aten.index.Tensor)


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, strides=values.stride(), dtype=values.dtype, device=DEVICE
        )
        tensor.values_ = values
        return tensor

    def __deepcopy__(self, memo):
        copy = OnDevice(self.values_.clone()).requires_grad_(self.requires_grad)
        copy._is_param = getattr(self, "_is_param", False)
        return memo.setdefault(id(self), copy)

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return _run(function, args, kwargs or {})


class PretendGpu(TorchDispatchMode):
    """`ran` holds the operators that have run on the device."""

    def __init__(self):
        super().__init__()
        self.ran = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if any(isinstance(each, OnDevice) for each in tree_leaves(args)):
            self.ran.add(function.overloadpacket.__name__)
        return _run(function, args, kwargs or {})


def _run(function, args, kwargs):
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    placed = any(isinstance(each, OnDevice) for each in tensors)
    if placed and "eigh" in function.__name__:
        raise NotImplementedError("This device has no eigh.")
    if placed and function not in _MAY_MIX and any(t.ndim and not isinstance(t, OnDevice) for t in tensors):
        raise RuntimeError(f"{function} got tensors on two devices.")
    if kwargs.get("device") is not None:
        placed, kwargs = kwargs["device"] == DEVICE, {**kwargs, "device": torch.device("cpu")}
    inner_args, inner_kwargs = tree_map_only(OnDevice, lambda each: each.values_, (args, kwargs))
    result = function(*inner_args, **inner_kwargs)
    # torch's own backward formulas choose their precision by the device's type.
    forward = placed and torch._C._current_autograd_node() is None
    if forward and any(getattr(each, "dtype", None) == torch.float64 for each in tree_leaves(result)):
        raise TypeError(f"This device has no float64, which {function} gives.")
    if function.overloadpacket.__name__.endswith("_"):
        return args[0]
    return tree_map_only(torch.Tensor, OnDevice, result) if placed else result

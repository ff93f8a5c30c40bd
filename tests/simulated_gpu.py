"""A pretend GPU for a CPU build of torch. The values are real, and each storage carries a tag.

Within `with SimulatedGpu():`, device="cuda" works, and raises where CUDA would: for mixed devices,
conversion to NumPy, a generator of the other device, a product of integer matrices, and a tensor
larger than `largest`. It cannot show that a CUDA kernel exists, or is right, or is fast.
"""

from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

import torch
from torch import Tensor
from torch._C._functorch import get_unwrapped, is_functorch_wrapped_tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

CUDA, CPU = torch.device("cuda", 0), torch.device("cpu")
PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "addmm_", "addmv", "baddbmm"}
# Besides pointwise operators, these take a CPU scalar among GPU tensors.
TAKE_SCALARS = {"index_put", "index_put_impl", "fill", "masked_fill", "where"}
TAKE_SCALARS |= {"floor_divide", "remainder", "rsub"}
# After these the CPU waits for the GPU, to learn a value, a size or whether a factor exists.
WAITED_FOR = {"_local_scalar_dense", "nonzero", "masked_select", "_linalg_check_errors"}


class SimulatedGpu(ExitStack):
    def __init__(self, gigabytes=16, largest=None, count=1):
        super().__init__()
        self.largest, self.launches, self.chosen = largest, 0, []
        self.waits = []  # the numbers that each synchronisation brought back
        # Whether the Python call under way makes its result on the GPU, and whether it is a copy.
        self.ambient = self.copying = False
        self._answers = {
            "is_available": lambda: True,
            "device_count": lambda: count,
            "set_device": self.chosen.append,
            "empty_cache": lambda: None,
            "get_device_name": lambda _: "simulated",
            "get_device_properties": lambda _: SimpleNamespace(total_memory=gigabytes * 1e9),
        }

    def __enter__(self):
        super().__enter__()
        self.enter_context(mock.patch.multiple("torch.cuda", **self._answers))
        self.enter_context(mock.patch("torch.Generator", _Generator))
        self.enter_context(_Calls(self))
        self.enter_context(_Kernels(self))
        return self


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        self = super().__new__(cls, "cpu")
        self.on_gpu = torch.device(device).type == "cuda"
        return self

    def __init__(self, device="cpu"):
        pass


class _Calls(TorchFunctionMode):
    """Turns each request for the GPU into one for the CPU, and remembers what was meant."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, gpu, name = dict(kwargs or {}), self.gpu, getattr(func, "__name__", "")
        if name == "__get__" and func.__self__ is Tensor.device:
            return CUDA if on_gpu(args[0]) else CPU
        if name == "__get__" and func.__self__ is Tensor.is_cuda:
            return on_gpu(args[0])
        if func is torch.device or name == "__get__":
            return func(*args, **kwargs)
        there = any(map(on_gpu, _tensors(args, kwargs)))
        if name in ("numpy", "__array__") and there:
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        target = kwargs.get("device")
        if target is not None:
            kwargs["device"] = CPU
        for index, given in enumerate(args[1:] if name == "to" else (), 1):
            if isinstance(given, str | torch.device):
                target, args = given, (*args[:index], CPU, *args[index + 1 :])
            elif isinstance(given, Tensor):
                target = CUDA if on_gpu(given) else CPU
        if name in ("cpu", "cuda"):
            target, func, args, kwargs = name, Tensor.to, (args[0], CPU), {}
        if target is not None:
            wanted = torch.device(target).type == "cuda"
        else:
            wanted = on_gpu(args[0]) if name.startswith("new_") else there
        if there and (name == "tolist" or not wanted):
            gpu.waits.append(_tensors(args, kwargs)[0].numel())
        generator = kwargs.get("generator")
        if generator is not None and getattr(generator, "on_gpu", False) != wanted:
            raise RuntimeError("the generator is on the other device")
        before = gpu.ambient, gpu.copying
        gpu.ambient, gpu.copying = wanted, target is not None or name == "new_tensor"
        try:
            result = func(*args, **kwargs)
            moves = gpu.copying and isinstance(result, Tensor) and on_gpu(result) != wanted
            return result.clone() if moves else result
        finally:
            gpu.ambient, gpu.copying = before


class _Kernels(TorchDispatchMode):
    """Refuses what CUDA would, and tags what it would leave on the GPU."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, gpu, name = kwargs or {}, self.gpu, func.overloadpacket.__name__
        with torch._C.DisableTorchFunction():
            if name == "lift_fresh":  # torch.tensor(…), which may share NumPy's memory
                return _tag(args[0].clone()) if gpu.ambient else args[0]
            if gpu.copying and name in ("clone", "_to_copy"):
                return _tag(func(*args, **kwargs)) if gpu.ambient else func(*args, **kwargs)
            given = [t for t in _tensors(args, kwargs) if not t._is_zerotensor() and not t.is_meta]
            there = [t for t in given if on_gpu(t)]
            if there and name != "copy_":
                if not all(on_gpu(t) or _may_stay_on_cpu(t, func, name, args) for t in given):
                    raise RuntimeError(f"{func}: expected all tensors to be on one device")
                if name in PRODUCTS and not (there[0].is_floating_point() or there[0].is_complex()):
                    raise RuntimeError(f"{func} is not implemented for {there[0].dtype} on CUDA")
            gpu.waits += [1] * bool(there and name in WAITED_FOR)
            result = func(*args, **kwargs)
            if func.is_view or (name == "copy_" and not on_gpu(args[0])):
                return result
            if there or (not given and gpu.ambient):
                gpu.launches += 1
                dense = (t for t in _tensors(_tag(result)) if t.layout == torch.strided)
                if gpu.largest and any(t.numel() > gpu.largest for t in dense):
                    raise torch.OutOfMemoryError("CUDA out of memory")
            return result


def _may_stay_on_cpu(tensor, func, name, args):
    if tensor.dim() == 0 and (torch.Tag.pointwise in func.tags or name.strip("_") in TAKE_SCALARS):
        return True
    indexes = name.lstrip("_").startswith("index") and isinstance(args[1], list | tuple)
    return indexes and on_gpu(args[0]) and any(tensor is index for index in args[1])


def on_gpu(tensor):
    with torch._C.DisableTorchFunction():
        return getattr(_storage(tensor), "on_gpu", False)


def _storage(tensor):
    while is_functorch_wrapped_tensor(tensor):
        tensor = get_unwrapped(tensor)
    if tensor.layout == torch.sparse_csr:
        with _disable_current_modes(), torch._C._DisableFuncTorch():
            tensor = tensor.values()
    return tensor.untyped_storage()


def _tensors(*trees):
    return [leaf for leaf in tree_leaves(trees) if isinstance(leaf, Tensor)]


def _tag(result):
    with torch._C.DisableTorchFunction():
        for tensor in _tensors(result):
            _storage(tensor).on_gpu = True
            if tensor.layout == torch.sparse_csr:
                with _disable_current_modes():
                    _tag([tensor.crow_indices(), tensor.col_indices()])
    return result

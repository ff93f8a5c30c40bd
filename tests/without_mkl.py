"""`with WithoutMkl():` raises where torch without MKL would, as on Apple silicon or ARM Linux.

The rules follow the `AT_USE_MKL_SPARSE` branches in torch's aten/src/ATen/native/sparse, in
SparseCsrTensorMath.cpp and SparseBlasImpl.cpp. A product of a compressed matrix with a dense matrix
or vector has a plain kernel there. FFTs and dense algebra come from other libraries.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

BLOCKED = {torch.sparse_bsr, torch.sparse_bsc}
COMPRESSED = {torch.sparse_csr, torch.sparse_csc} | BLOCKED
PRODUCTS = {"matmul", "mm", "addmm", "_sparse_mm", "_sparse_addmm"}


def needs_mkl(name, layouts):
    """Whether an operator needs it, given the layouts of its compressed operands."""
    if name in PRODUCTS:
        return len(layouts) > 1 or bool(BLOCKED & set(layouts))
    if name in ("add", "sub"):
        return len(layouts) > 1
    return name == "triangular_solve" and bool(layouts)


class WithoutMkl(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        layouts = [
            x.layout
            for x in tree_leaves((args, kwargs))
            if isinstance(x, torch.Tensor) and x.layout in COMPRESSED and x.is_cpu
        ]
        if needs_mkl(func.overloadpacket.__name__.rstrip("_"), layouts):
            raise RuntimeError(f"{func} of {layouts} on the CPU needs torch built with MKL")
        return func(*args, **kwargs)

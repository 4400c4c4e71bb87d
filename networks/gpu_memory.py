"""The gauge of a job's peak memory on a GPU."""

import torch


class GpuMemory:
    """The bytes of the tensors on the device, without what PyTorch's allocator keeps in reserve."""

    def baseline(self) -> int:
        return int(torch.cuda.memory_allocated())

    def reset(self, highest: int) -> None:
        torch.cuda.reset_peak_memory_stats()

    def peak(self) -> int:
        return int(torch.cuda.max_memory_allocated())

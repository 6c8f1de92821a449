"""A process that computes reuses the memory of its temporary arrays."""

import platform
import subprocess
import sys

import pytest

_COUNT_FAULTS = """import resource
from engine.core.memory import reuse_freed_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(10):
        temporaries = [bytearray(2**20) for _ in range(8)]
        del temporaries
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

by_default = faults()
reuse_freed_memory()
print(by_default, faults())"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
def test_freed_memory_is_reused_without_page_faults():
    done = subprocess.run([sys.executable, "-c", _COUNT_FAULTS], capture_output=True, text=True, check=True)
    by_default, tuned = map(int, done.stdout.split())
    assert tuned < by_default / 4

"""Real ways to run out of room."""

import resource
import shutil
import subprocess
from contextlib import contextmanager


@contextmanager
def room_for(size):
    """The system refuses to let any file grow beyond this."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def leaving_free(disk, size):
    """The small disk has only about so many bytes left."""
    used = shutil.disk_usage(disk).used
    subprocess.run(["mount", "-o", f"remount,size={used + max(size, 4096)}", disk], check=True)
    try:
        yield
    finally:
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)

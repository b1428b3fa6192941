"""Timing one call inside the process that makes it."""

import threading
import time
from pathlib import Path
from typing import Callable


def status(name: str) -> int:
    return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) * 1024


def timed(call: Callable[[], object]) -> dict:
    """``held`` is the peak memory with the libraries, but without the mapped scratch that the system can drop."""
    peak = [0]
    libraries = status("RssFile")
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], status("RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    own_start = time.thread_time()
    value = call()
    seconds = time.perf_counter() - start
    calling_thread = time.thread_time() - own_start
    done.set()
    return {"seconds": seconds, "calling_thread": calling_thread, "value": value, "held": peak[0] + libraries}

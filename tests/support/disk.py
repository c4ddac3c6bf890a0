"""Looks at a folder's contents, and lets writing fail as on a full disk or under a lock."""

import os
from contextlib import contextmanager, suppress

import pytest

WINDOWS = os.name == "nt"
POSIX_ONLY = pytest.mark.skipif(WINDOWS, reason="needs POSIX limits, signals or links")


def snapshot(folder):
    """Everything under the folder, hidden or not, with each file's bytes."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def files_limited_to(size):
    """No file of this process can grow beyond `size` bytes meanwhile."""
    resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def is_open(path):
    """Whether this process has the file open. Not for Windows."""
    for number in os.listdir("/dev/fd"):
        with suppress(OSError):
            if os.path.samestat(os.fstat(int(number)), os.stat(path)):
                return True
    return False


def open_files(folder):
    """The files under the folder that this process has open, deleted or not. For Linux."""
    paths = []
    for number in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            paths.append(os.readlink(f"/proc/self/fd/{number}"))
    return [path for path in paths if path.startswith(f"{folder}{os.sep}")]


@contextmanager
def windows_locks():
    """Windows' rule on any system: an open file can be neither moved nor replaced."""
    replace = os.replace

    def strict(source, target):
        if is_open(source) or is_open(target):
            raise PermissionError(13, "The file is being used by another process", str(target))
        replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        if not WINDOWS:
            patch.setattr(os, "replace", strict)
        yield

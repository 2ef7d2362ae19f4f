"""One writer a results file.

The writer holds `flock` on OUT.h5.lock, which the kernel releases however the process ends. Some
Lustre and NFS mounts have no `flock`, or one that other nodes do not see. So the writer also
rewrites the lock file every few seconds, and a newcomer that cannot rely on `flock` watches for
that heartbeat.
"""

import contextlib
import fcntl
import itertools
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

HEARTBEAT = 2.0  # seconds
SILENCE = 15.0  # seconds without a heartbeat after which the holder counts as dead
PATIENCE = 2.0  # seconds for the ranks of a run that was just killed to go


@contextlib.contextmanager
def locked(output: Path) -> Iterator[Path]:
    """Be the only writer of `output`. Yields its real path, with links followed."""
    target = Path(os.path.realpath(output))
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {output}: it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {output}: it is read-only")
    path = _lock_path(target)
    try:
        descriptor = _acquire(path, output)
    except FileNotFoundError as error:
        raise InputError(f"cannot write {output}: there is no folder {target.parent}") from error
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from error
    except OSError as error:
        raise OSError(f"cannot write {output}: {error.strerror}") from error
    name = f"{socket.gethostname()} {os.getpid()}"
    _beat(descriptor, name, 0)
    released = threading.Event()
    heart = threading.Thread(target=_keep_beating, args=(descriptor, name, released), daemon=True)
    heart.start()
    try:
        yield target
    finally:
        released.set()
        heart.join()
        path.unlink(missing_ok=True)
        os.close(descriptor)


def holder(output: Path) -> str | None:
    """The process that is writing `output` now, if there is one."""
    path = _lock_path(Path(os.path.realpath(output)))
    try:
        with open(path, "rb") as stream:
            note = _note(path)
            ours = _try_flock(stream.fileno(), fcntl.LOCK_SH)
            recent = time.time() - os.fstat(stream.fileno()).st_mtime < SILENCE
    except OSError:
        return None
    return _name(note) if ours is False or (_unproven(ours, note) and recent) else None


def holds_data(path: Path) -> bool:
    """An empty file, as mktemp leaves, may be replaced."""
    return path.exists() and path.stat().st_size > 0


def _lock_path(target: Path) -> Path:
    return target.with_name(target.name + ".lock")


def _acquire(path: Path, output: Path) -> int:
    deadline = time.monotonic() + PATIENCE
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        ours = _try_flock(descriptor, fcntl.LOCK_EX)
        note = _note(path)
        alive = ours is False or (_unproven(ours, note) and _beats(path, note))
        # The last holder may have removed the file between our opening and our locking it.
        with contextlib.suppress(FileNotFoundError):
            if not alive and os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
        if alive and time.monotonic() > deadline:
            raise InputError(
                f"{output} is in use by another run ({_name(note)}): "
                "wait for it, stop it, or write to another file"
            )
        time.sleep(0.05)


def _try_flock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was taken; None where the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _unproven(ours: bool | None, note: list[str]) -> bool:
    """Whether the holder that a lock file names may be alive, for all that `flock` can tell."""
    return bool(note) and (ours is None or note[0] != socket.gethostname())


def _beats(path: Path, note: list[str]) -> bool:
    deadline = time.monotonic() + SILENCE
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 4)
        if (later := _note(path)) != note:
            return bool(later)
    return False


def _note(path: Path) -> list[str]:
    """Host, process and beat. Opening the file anew gets past NFS's cache."""
    try:
        return path.read_text(errors="replace").split()
    except FileNotFoundError:
        return []


def _name(note: list[str]) -> str:
    return f"process {note[1]} on {note[0]}" if len(note) > 1 else "just starting"


def _beat(descriptor: int, name: str, beat: int) -> None:
    # A full disk must not end a run whose own space is already claimed.
    with contextlib.suppress(OSError):
        os.pwrite(descriptor, f"{name} {beat}".ljust(320).encode(), 0)
        os.fsync(descriptor)


def _keep_beating(descriptor: int, name: str, released: threading.Event) -> None:
    for beat in itertools.count(1):
        if released.wait(HEARTBEAT):
            return
        _beat(descriptor, name, beat)

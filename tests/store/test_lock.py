"""Locks on file systems where flock is missing, or reaches only one node."""

import errno
import fcntl

import pytest

from mporg_hpc import InputError
from mporg_hpc.store import lock


@pytest.fixture(params=["missing", "local"])
def out(request, tmp_path, monkeypatch):
    def flock(descriptor, kind):
        if request.param == "missing":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "HEARTBEAT", 0.02)
    monkeypatch.setattr(lock, "PATIENCE", 0)
    return tmp_path / "out.h5"


def test_a_heartbeat_keeps_a_second_writer_out(out, monkeypatch):
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "node1")
    with lock.locked(out):
        monkeypatch.setattr(lock.socket, "gethostname", lambda: "node2")
        assert "on node1" in lock.holder(out)
        with pytest.raises(InputError, match=r"in use by another run \(process \d+ on node1"):
            lock.locked(out).__enter__()
    assert lock.holder(out) is None and not list(out.parent.iterdir())


def test_a_silent_holder_is_replaced(out, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 0.1)
    out.with_name("out.h5.lock").write_text("a-node-that-crashed 1234 56\n")
    with lock.locked(out) as target:
        assert target == out.resolve()
    assert not list(out.parent.iterdir())

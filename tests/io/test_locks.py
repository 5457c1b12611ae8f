import errno
import fcntl
import os
import socket
import time

import pytest

from jaxgraphs.chains.job import Job
from jaxgraphs.io.storage import locks


@pytest.mark.slow
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_live_run_blocks_and_a_killed_one_does_not(tmp_path, monkeypatch, number):
    def missing(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", missing)
    monkeypatch.setattr(locks, "LEASE", 1.0)
    out, lease = tmp_path / "run.nc", tmp_path / "run.nc.lock.lease"
    with Job("sample", {}, out, False):
        claim = lease.read_text().replace(socket.gethostname(), "elsewhere")
        with pytest.raises(ValueError, match="Another run"):
            Job("sample", {}, out, True).__enter__()
    assert not list(tmp_path.iterdir())
    lease.write_text(claim)
    with Job("sample", {}, out, True) as job:
        job.save()
        lease.unlink()
        time.sleep(1)
        with pytest.raises(ValueError, match="lost its lock"):
            job.save()

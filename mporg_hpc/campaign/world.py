"""The processes of a run: an MPI communicator, or one process with no MPI at all."""

import contextlib
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

from .. import launcher
from ..errors import InputError

T = TypeVar("T")

NAP = 0.001  # seconds between looks at a quiet network; MPI's own waiting would spin
_CONTROL = 1  # the tag of our messages; the writers use tag 0


class RunError(RuntimeError):
    """A rank met an error that was neither in the input nor in one sample's numerics."""


def default_communicator() -> Any:
    """COMM_WORLD under a launcher, else None: MPI is not started for a single process."""
    if launcher.alone():
        return None
    variable, size = launcher.announced()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if not size:
            return None
        raise InputError(
            f"the launcher started {size} processes, but mpi4py cannot load an MPI library "
            f"({error}): load the site's MPI module, or run without a launcher"
        ) from error
    if MPI.COMM_WORLD.size == 1 < size:
        raise InputError(
            f"the launcher started {size} processes ({variable}={size}), but each is rank 0 of 1: "
            f"it does not belong to {mpi_version()}, which mpi4py uses. Use that library's "
            "mpiexec, or srun with --mpi=pmix or --mpi=pmi2. For separate runs, pass --no-mpi"
        )
    return MPI.COMM_WORLD


def mpi_version() -> str:
    from mpi4py import MPI

    first_line = MPI.Get_library_version().strip("\0 \n").splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").split())


def portable(error: BaseException, context: str) -> Exception:
    """An error that can be sent to other ranks and shown to the user."""
    if isinstance(error, InputError | RunError):
        return error
    if isinstance(error, OSError):
        return OSError(str(error))
    if isinstance(error, MemoryError):
        return RunError(f"{context} ran out of memory: `mporg check` estimates what a rank needs")
    trace = "".join(traceback.format_exception(error)).rstrip()
    return RunError(f"{context} failed with {error!r}\n{trace}")


class World:
    """Messages between ranks, on a private copy of the communicator. No call here spins."""

    def __init__(self, comm: Any) -> None:
        self.comm: Any = None if comm is None else comm.Dup()
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self._sending: list[Any] = []

    def close(self) -> None:
        if self.comm is not None:
            self.comm.Free()

    def send(self, rank: int, message: Any) -> None:
        self._sending.append(self.comm.isend(message, rank, _CONTROL))

    def receive(self) -> Any:
        """A message, or None if none has come."""
        if self.size == 1:
            return None
        # Open MPI looks at the network only after a probe has failed.
        probe = self.comm.improbe
        if message := probe(tag=_CONTROL) or probe(tag=_CONTROL):
            return message.recv()
        self._sending = [request for request in self._sending if not request.Test()]
        return None

    def meet(self, idle: Callable[[], None] = lambda: time.sleep(NAP)) -> None:
        """A barrier. `idle` is called while waiting."""
        if self.size > 1:
            barrier = self.comm.Ibarrier()
            while not (barrier.Test() or barrier.Test()):
                idle()

    def finish_sending(self) -> None:
        while self._sending:
            self._sending.pop().Wait()

    def share(self, value: T) -> T:
        """Rank 0's `value`, on every rank."""
        return value if self.size == 1 else self.comm.bcast(value)

    def union(self, items: set[T]) -> set[T]:
        """Of all ranks, on every rank."""
        return items if self.size == 1 else self.comm.allreduce(items, op=set.union)

    def together(self, step: Callable[[], T]) -> T:
        """Take a step on every rank. If it fails on any, it fails on all, with that error."""
        if self.size == 1:
            return step()
        failure = None
        try:
            result = step()
        except Exception as error:
            failure = portable(error, f"rank {self.rank}")
        self.meet()
        first = self.comm.allreduce(self.size if failure is None else self.rank, op=min)
        if first < self.size:
            raise self.comm.bcast(failure, root=first)
        return result

    @contextlib.contextmanager
    def aborting(self) -> Iterator[None]:
        """An error in this block ends the whole job, instead of leaving other ranks waiting."""
        try:
            yield
        except Exception as error:
            self.abort(error)

    def abort(self, error: Exception) -> NoReturn:
        """End the whole job, when the other ranks cannot be told in good order."""
        if self.size > 1:
            print(f"mporg: {portable(error, f'rank {self.rank}')}", file=sys.stderr, flush=True)
            self.comm.Abort(1)
        raise error

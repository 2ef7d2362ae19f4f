"""The processes in which a rank has its samples solved.

    rank            speaks MPI, writes the file, and never computes
      nursery       holds the job's code, and forks a new solver whenever one has ended
        solver      solves one sample after another

A sample may sit in one LAPACK call for minutes, crash, or be killed for its memory. In a process
of its own it keeps no rank waiting, can be ended at any moment, and takes nothing else with it.

Forking a process that has started MPI is unsafe on some networks, and PETSc in the copy would take
the rank's messages. So the nursery is forked before MPI starts, or else is a new interpreter.
"""

import contextlib
import gc
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

from .. import launcher
from . import threads
from .stopping import SIGNALS
from .world import RunError, portable

_HEAD = 8  # bytes that give the length of a message
_UNREAD = 2**16  # bytes that may wait for the rank's next look; each message counts a kB more


class Resident(Protocol):
    """What the nursery holds, and each of its solvers has a copy of."""

    def solve(self, task: Any) -> Any: ...

    def rest(self) -> None: ...


class Solved(NamedTuple):
    result: Any
    seconds: float
    end: float  # by the monotonic clock, which all processes of a node share


class Nursery:
    def __init__(self) -> None:
        self._line: socket.socket | None = None
        self._wait: Callable[[], object] = int
        if not _among_ranks():
            self.open(fresh=False)

    def open(self, fresh: bool) -> None:
        """Unless it is open. A `fresh` one knows nothing that this process has imported."""
        if self._line:
            return
        self._line, theirs = socket.socketpair()
        with theirs:
            if fresh:
                code = (
                    f"import sys; sys.path[:] = {list(map(str, sys.path))!r}\n"
                    f"from {__name__} import _fresh; _fresh({theirs.fileno()}, {os.getpid()})"
                )
                with _signals_held():
                    process = subprocess.Popen(
                        [sys.executable, "-c", code], pass_fds=[theirs.fileno()]
                    )
                self._wait = process.wait
            else:
                rank = os.getpid()
                child = _fork(lambda: _keep(theirs, rank), self._line)
                self._wait = lambda: os.waitpid(child, 0)

    def close(self) -> None:
        if self._line:
            with self._line, contextlib.suppress(OSError):
                self._line.shutdown(socket.SHUT_RDWR)
                self._wait()
            self._line = None

    def house(self, make: Callable[..., Resident], *arguments: Any) -> None:
        """Solvers from now on have `make(the former resident or None, *arguments)`."""
        if error := self._ask(("house", make, arguments)):
            raise error

    def bear(self) -> tuple[socket.socket, socket.socket]:
        """A new solver's line for tasks and results, and its bell."""
        (line, far_line), (bell, far_bell) = socket.socketpair(), socket.socketpair()
        with far_line, far_bell:
            if error := self._ask(("bear",), [far_line.fileno(), far_bell.fileno()]):
                raise error
        return line, bell

    def bury(self) -> int:
        """End the solver, if it still runs. Returns its exit status, or minus its signal."""
        return int(self._ask(("bury",)))

    def _ask(self, request: tuple[Any, ...], descriptors: Sequence[int] = ()) -> Any:
        assert self._line
        try:
            _send(self._line, request)
            if descriptors:
                socket.send_fds(self._line, [b"."], descriptors)
            return _receive(self._line)
        except (EOFError, OSError) as error:
            raise RunError("the process that starts a rank's solvers has died") from error


class Solver:
    """A rank's side of its solver, which is started as it is needed. No call waits for a sample.

    `tasks` are those that it was given and has not solved. It has been in the first one `since`.
    """

    def __init__(self, nursery: Nursery) -> None:
        self.tasks: list[Any] = []
        self.since = 0.0
        self.busy = False
        self._nursery = nursery
        self._lines: tuple[socket.socket, socket.socket] | None = None
        self._unread = bytearray()
        self.died = False  # of itself; `end` then gives the cause

    def give(self, tasks: list[Any], patience: float) -> None:
        """It stops short after a task that takes longer than `patience`."""
        self._lines = self._lines or self._nursery.bear()
        self.tasks, self.since, self.busy = tasks, time.monotonic(), True
        with contextlib.suppress(ConnectionError):  # `collect` finds it dead
            _send(self._lines[0], (tasks, self.since, patience))

    def wait(self, seconds: float) -> None:
        """Return sooner if it has run out of work, has much to tell, or has died."""
        if self._lines and self.busy:
            if _readable(self._lines[1], seconds):
                with contextlib.suppress(OSError):
                    self._lines[1].recv(4096)
        else:
            time.sleep(seconds)

    def collect(self) -> list[tuple[Any, Solved]]:
        """The tasks that it has solved since the last call."""
        if not self._lines:
            return []
        try:
            while data := self._lines[0].recv(2**18, socket.MSG_DONTWAIT):
                self._unread += data
                if len(self._unread) < self._next_size():  # the rest of it is on its way
                    _readable(self._lines[0], 0.005)
                elif len(self._unread) > 2**22:
                    break
            else:
                self.died = True
        except BlockingIOError:
            pass
        except ConnectionError:
            self.died = True
        solved = []
        while len(self._unread) >= (size := self._next_size()):
            message = pickle.loads(self._unread[_HEAD:size])
            del self._unread[:size]
            if message is None:
                self.busy = False
            else:
                solved.append(Solved(*message))
        done, self.tasks = self.tasks[: len(solved)], self.tasks[len(solved) :]
        self.since = solved[-1].end if solved else self.since
        return list(zip(done, solved, strict=True))

    def end(self) -> tuple[int, list[tuple[Any, Solved]]]:
        """Its exit status, and the last of its results. `tasks` stay as they are then."""
        if not self._lines:
            return 0, []
        status, solved = self._nursery.bury(), []
        while more := self.collect():
            solved += more
        for line in self._lines:
            line.close()
        self._lines, self._unread, self.busy, self.died = None, bytearray(), False, False
        return status, solved

    def _next_size(self) -> int:
        whole = len(self._unread) >= _HEAD
        return _HEAD + (int.from_bytes(self._unread[:_HEAD], "little") if whole else 0)


def _among_ranks() -> bool:
    mpi: Any = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1)


def _fresh(descriptor: int, rank: int) -> None:
    threads.before_numpy()
    _keep(socket.socket(fileno=descriptor), rank)


def _keep(line: socket.socket, rank: int) -> None:
    """The nursery's life. It ends with the rank's, in any way, and takes the solver along."""
    for number in SIGNALS:
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    launcher.disown()
    resident: Any = None
    solver = 0

    def bury() -> int:
        os.kill(solver, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(solver, 0)[1])

    def bear(ends: list[socket.socket]) -> int:
        gc.freeze()  # or the collector would make the solver copy all that it shares
        try:
            return _fork(lambda: _solve(resident, ends[0], ends[1], rank), line)
        finally:
            for end in ends:
                end.close()

    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            request, *arguments = _receive(line)
            answer: Any = None
            try:
                if request == "house":
                    resident = arguments[0](resident, *arguments[1])
                elif request == "bear":
                    solver = bear([socket.socket(fileno=d) for d in socket.recv_fds(line, 1, 2)[1]])
                else:
                    answer, solver = bury(), 0
            except Exception as error:
                answer = portable(error, "starting a solver")
            _send(line, answer)
    if solver:
        bury()


def _solve(resident: Resident, line: socket.socket, bell: socket.socket, rank: int) -> None:
    """A solver's life. Each result leaves it at once, but wakes the rank only if it must."""

    def pass_on(number: int, _: object) -> None:
        with contextlib.suppress(OSError):
            os.kill(rank, number)

    for number in SIGNALS:
        signal.signal(number, pass_on)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")  # if the node's memory runs out, let it be a solver that is killed
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            (tasks, since, patience), unread = _receive(line), 0
            for task in tasks:
                start = time.monotonic()
                result = resident.solve(task)
                end = time.monotonic()
                _flush()
                message = _framed((result, end - start, end))
                if (unread := unread + len(message) + 1024) > _UNREAD:
                    unread = 0
                    bell.send(b".")
                line.sendall(message)
                # Read after sending: a rank that has found no result by some time knows that this
                # is later still, and so that the other tasks are free.
                if time.monotonic() - since > patience:
                    break
                since = end
            resident.rest()
            _send(line, None)
            bell.send(b".")


def _fork(life: Callable[[], None], parents: socket.socket) -> int:
    _flush()
    with warnings.catch_warnings(), _signals_held():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads; the copy needs none
        child = os.fork()
    if not child:
        parents.close()
        _live(life)
    return child


def _live(life: Callable[[], None]) -> NoReturn:
    """The copy must never return into the code that called for it."""
    try:
        life()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    finally:
        os._exit(0)


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """A new nursery lets them through once it is ready to ignore them."""
    here, before = os.getpid(), signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        yield
    finally:
        if os.getpid() == here:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:  # noqa: SIM105 (this runs for each sample)
            stream.flush()
        except (AttributeError, OSError, ValueError):
            pass


def _framed(message: Any) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(_HEAD, "little") + data


def _send(line: socket.socket, message: Any) -> None:
    line.sendall(_framed(message))


def _receive(line: socket.socket) -> Any:
    def read(size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (more := line.recv(min(size - len(data), 2**20))):
                raise EOFError
            data += more
        return data

    return pickle.loads(read(int.from_bytes(read(_HEAD), "little")))


def _readable(line: socket.socket, seconds: float) -> bool:
    listener = select.poll()
    listener.register(line, select.POLLIN)
    return bool(listener.poll(1000 * seconds))

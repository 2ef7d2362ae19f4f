"""What a solver does with a task. Whatever goes wrong in it comes back as a result."""

import traceback
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, NumericalError
from ..job.code import Code, load_code
from ..job.problem import Problem, Rows
from ..store.flight import Note, slot_name
from ..store.layout import Header
from ..store.marks import Cause
from .world import portable

SHAPES = -1  # in place of a lack: find the shapes of the user's observables
_PETSC_MEMORY = 55  # its error code


class Task(NamedTuple):
    """One sample. With a `lack` it is saved already, and `flags` are those that it has."""

    lane: int
    slot: int
    row: int
    sample: int
    lack: int
    flags: int
    rows: Rows


class Failure(NamedTuple):
    cause: Cause
    message: str


class Bench:
    """It lives in the nursery. The user's code is loaded once, and must be what rank 0 read."""

    def __init__(
        self,
        former: "Bench | None",
        header: Header,
        tables: dict[str, Any],
        base: Path,
        note: Path | None,
    ) -> None:
        self._code: Code = former._code if former else load_code(tables, base)
        for name, _ in self._code.digests.items() - header.inputs.items():
            raise InputError(f"another rank reads another {name} than rank 0 did: run again")
        self._header = header
        self._note_path = note
        self._note: Note | None = None
        self._problems: dict[tuple[int, int], tuple[Problem, str]] = {}

    def solve(self, task: Task) -> dict[str, Any] | Failure | Exception:
        layer, point = self._header.locate(task.slot)
        try:
            problem, name = self._problem(task.slot, task.lack)
            if self._note_path:
                self._note = self._note or Note(self._note_path)
                self._note.begin(name, task.sample)
            if task.lack == SHAPES:
                return problem.own_shapes(task.sample, task.rows)
            values = problem.evaluate(task.sample, task.rows, layer.shapes[point])
            # NumPy's scalars are many times slower to pickle.
            return {name: float(v) if isinstance(v, float) else v for name, v in values.items()}
        except (Exception, SystemExit) as error:
            if _is_lack_of_memory(error):
                traceback.clear_frames(error.__traceback__)
                return Failure(Cause.MEMORY, "it ran out of memory")
            if isinstance(error, NumericalError):
                return Failure(Cause.SOLVER, str(error))
            where = f"sample {task.sample} {layer.place(point)}".strip()
            if isinstance(error, InputError):
                return InputError(str(error) if task.lack == SHAPES else f"{where}: {error}")
            return portable(error, where)

    def rest(self) -> None:
        if self._note:
            self._note.clear()

    def _problem(self, slot: int, lack: int) -> tuple[Problem, str]:
        if (slot, lack) not in self._problems:
            layer, point = self._header.locate(slot)
            problem = Problem.at(layer.parameters(point), self._code, layer.job["run"])
            if lack > 0:
                problem = problem.giving(self._header.lacking[lack - 1])
            self._problems[slot, lack] = problem, slot_name(self._header, slot)
        return self._problems[slot, lack]


def _is_lack_of_memory(error: BaseException | None) -> bool:
    while error is not None:
        code = getattr(error, "ierr", None)
        # Some versions of PETSc give a line number in place of the code.
        in_petsc = code == _PETSC_MEMORY or (code and "PetscMallocAlign" in str(error))
        if in_petsc or isinstance(error, MemoryError):
            return True
        error = error.__cause__
    return False

"""The shapes of a user's observables, which only a solved sample can tell."""

from collections.abc import Callable, Sequence

from ..errors import InputError
from ..store.layout import Header, Shapes
from .bench import Failure, Task
from .minder import Minder
from .world import NAP

TRIES = 3  # samples that may fail before the shapes are known

Question = list[Task]  # samples of one kind of point, of which any one gives the answer


def survey(
    minder: Minder, header: Header, questions: Sequence[Question], stopped: Callable[[], object]
) -> dict[int, Shapes]:
    """The answers by slot, or those that were found until the run was `stopped`."""
    answers: dict[int, Shapes] = {}
    try:
        for tasks in questions:
            for task in tasks:
                minder.give([task])
                results = []
                while minder.busy:
                    if stopped():
                        return answers
                    minder.wait(20 * NAP)
                    results += minder.results()
                ((_, result, _),) = results or [(task, None, 0)]
                if result is not None and not isinstance(result, Failure):
                    break
            layer, point = header.locate(task.slot)
            if not isinstance(result, dict):
                if isinstance(result, Failure):
                    result = InputError(
                        f"the first {len(tasks)} samples fail, so no observable has a shape: "
                        f"{result.message}"
                    )
                assert isinstance(result, Exception)
                place = layer.place(point)
                raise type(result)(f"{result} ({place})" if place else str(result))
            answers[task.slot] = result
    finally:
        minder.stop()
    return answers

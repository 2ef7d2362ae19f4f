"""A job: its tables checked, its defaults filled in, and its scans spread into points."""

import dataclasses
import itertools
import json
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import validate
from ..errors import InputError, suggest
from ..flags import Flag
from ..measure.observables import DEFAULT_OBSERVABLES, OBSERVABLES, in_order, spelled
from ..method import METHOD_DEFAULTS, Method
from ..models import REQUIRED, Model, ModelFactory, find_model
from ..models.disorder import DISTRIBUTIONS, check_coupling, own_arguments
from ..models.model import BOUNDARIES, MAX_LENGTH
from ..models.sources import Sources
from ..text import identity
from .code import Code, column_of, gathered, is_own
from .durations import parse_duration
from .jobfile import parse_override, read_job
from .keys import PREFIX, RESERVED, RETRIED, beside
from .ranges import RANGES, expand, expand_coupling, limit_points, plain, refuse_foreign, whole

MAX_SAMPLES = 100_000_000
CORRECTED_SAMPLES = 100  # unless [correction] says otherwise
_KEYS = {
    "model": ("name", "length", "boundary"),
    "method": tuple(METHOD_DEFAULTS),
    "run": ("samples", "seed", "observables", "temperatures", "time_limit"),
    "correction": ("samples", *METHOD_DEFAULTS),
    "retry": ("flags", *METHOD_DEFAULTS),
}
_NO_ARGUMENTS = ("samples", "seed", "observables", "disorder", "sample")  # of a disorder function
_FORMS = (*DISTRIBUTIONS, "values", "file", *RANGES)

JobSource = str | os.PathLike[str] | Mapping[str, Any]
Table = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Job:
    """`tables` is in canonical form: every key is there, and a list is a scan. Only
    [correction] and [retry] are optional, and hold only the keys that were given.

    Files that the job names lie relative to `base`. The `time_limit` is no part of the tables, for
    it changes no value. `given` are the keys of [method] that are not there by default.
    """

    tables: dict[str, Table]
    base: Path
    code: Code
    time_limit: float = math.inf
    given: frozenset[str] = frozenset()

    @property
    def factory(self) -> ModelFactory:
        return self.code.factory

    @property
    def scans(self) -> dict[str, list[Any]]:
        keys = self.tables["model"] | self.tables["method"]
        return {key: value for key, value in keys.items() if isinstance(value, list)}

    def points(self) -> list[Table]:
        """Every combination of the scanned values. The length varies slowest."""
        scans = self.scans
        return [dict(zip(scans, row, strict=True)) for row in itertools.product(*scans.values())]


def load_job(source: JobSource, overrides: Sequence[str] = ()) -> Job:
    """Read and check a job. Raises InputError, naming the key and the fix."""
    if isinstance(source, Mapping):
        written, base = plain(source), Path()
    else:
        written, base = read_job(Path(source)), Path(source).parent
    tables = _tables(written)
    for table, key, value in map(parse_override, overrides):
        _override(tables.setdefault(_known(table, _KEYS, "table"), {}), key, value)

    scannable = tables["model"] | tables["method"]
    limit_points({key: len(scan) for key, v in scannable.items() if (scan := expand(key, v))})
    run, time_limit = _run(tables["run"]), _time_limit(tables["run"])
    given = _given_method(tables["method"])
    method = {key: _each(key, v, _method_value) for key, v in (METHOD_DEFAULTS | given).items()}
    retry = _retry(tables["retry"]) if "retry" in tables else {}
    correction = _correction(tables["correction"], run) if "correction" in tables else {}
    sources = Sources(base)
    factory, model = _model(tables["model"], sources)
    tables = {"model": model, "method": beside(model, method), "run": run}
    if correction:
        tables["correction"] = correction
    if retry:
        tables["retry"] = retry
    job = Job(tables, base, gathered(tables, factory, sources), time_limit, frozenset(given))
    limit_points({key: len(scan) for key, scan in job.scans.items()})
    return job


def _tables(written: Table) -> dict[str, Table]:
    for key, value in written.items():
        if not isinstance(value, dict):
            home = _home(key) or "model"
            raise InputError(f"{key} stands outside any table: put it below a line like [{home}]")
    found = _respell(written, _KEYS, "table")
    if "model" not in found:
        raise InputError("the job has no [model] table: `mporg example` prints a job to start from")
    return {"method": {}, "run": {}} | {name: dict(table) for name, table in found.items()}


def _override(table: Table, key: str, value: Any) -> None:
    # The exact spelling wins, since a model may have both h and H.
    alike = [k for k in table if k == key] or [k for k in table if k.lower() == key.lower()]
    table[alike[0] if alike else key] = value


def _run(written: Table) -> Table:
    given = _respell(written, _KEYS["run"], "key of [run]")
    names = given.get("observables", list(DEFAULT_OBSERVABLES))
    names = names if isinstance(names, list) else [names]
    if not names:
        raise InputError(f"observables = []: choose from {', '.join(OBSERVABLES)}")
    chosen = in_order(map(_observable, names))
    for one, other in itertools.combinations(filter(is_own, chosen), 2):
        if column_of(one) == column_of(other):
            raise InputError(f"the observables {one} and {other} would share a column: rename one")
    return {
        "samples": validate.integer("samples", whole(given.get("samples", 1)), 1, MAX_SAMPLES),
        "seed": validate.integer("seed", whole(given.get("seed", 0)), 0, 2**64 - 1),
        "observables": chosen,
    } | _temperatures(given.get("temperatures"), "thermodynamics" in chosen)


def _temperatures(given: Any, needed: bool) -> Table:
    """The key is there only with its observable, so any other job can still gain the two."""
    if given is None:
        if needed:
            raise InputError(
                'the observable "thermodynamics" needs run.temperatures, such as '
                "temperatures = { geomspace = [1e-6, 10, 36] }"
            )
        return {}
    for item in given if isinstance(given, list) else [given]:
        refuse_foreign("temperatures", item)
    values = validate.temperatures(expand("temperatures", given) or given)
    if not needed:
        raise InputError(
            'run.temperatures has no effect without "thermodynamics" in run.observables: add '
            "that, or remove the key"
        )
    return {"temperatures": sorted(set(values))}


def _observable(name: Any) -> str:
    text = name.strip() if isinstance(name, str) else ""
    if is_own(text):
        return text
    if text.endswith(".py"):
        raise InputError(f'observables = {name!r}: name the function too, as in "{text}:function"')
    return spelled(name)


def _time_limit(written: Table) -> float:
    given = _pick(written, ["time_limit"]).get("time_limit", "none")
    if str(given).lower() in ("none", "inf"):
        return math.inf
    if not (seconds := parse_duration("run.time_limit =", given)):
        raise InputError('run.time_limit = 0 would fail every sample: give "none" for no limit')
    return seconds


def _given_method(written: Table) -> Table:
    written = {key.removeprefix(PREFIX): value for key, value in written.items()}
    return _respell(written, METHOD_DEFAULTS, "key of [method]")


def _correction(written: Table, run: Table) -> Table:
    """Only the keys that are given: [method] supplies the rest. Empty if it has no samples."""
    given = _respell(written, _KEYS["correction"], "key of [correction]")
    count = whole(given.pop("samples", CORRECTED_SAMPLES))
    samples = validate.integer("correction.samples", count, 0, MAX_SAMPLES)
    if not samples:
        return {}
    if samples == 1 < run["samples"]:
        raise InputError("correction.samples = 1 would give no error: give more, such as 100")
    if not given:
        raise InputError(
            "[correction] must name a better method than [method], as by algorithm = 4"
        )
    return {"samples": samples} | _other_method("correction", given)


def _retry(written: Table) -> Table:
    given = _respell(written, _KEYS["retry"], "key of [retry]")
    names = given.pop("flags", "default")
    known = [name.lower() for name in Flag.__members__]
    chosen = set[str]()
    for name in names if isinstance(names, list) else str(names).split("+"):
        word = validate.choice("retry.flags", name, [*known, "default"])
        chosen.update(RETRIED if word == "default" else [word])
    if not chosen:
        return {}
    if not given:
        raise InputError("[retry] must name other settings of the method, such as sweeps = 30")
    flags = {} if chosen == set(RETRIED) else {"flags": sorted(chosen, key=known.index)}
    return _other_method("retry", given) | flags


def _other_method(name: str, given: Table) -> Table:
    table = {}
    for key in filter(given.__contains__, METHOD_DEFAULTS):
        if expand(key, given[key]) is not None:
            raise InputError(f"{name}.{key} cannot be scanned: give one value")
        try:
            table[key] = _method_value(key, given[key])
        except InputError as error:
            raise InputError(f"in [{name}], {error}") from error
    return table


def _method_value(key: str, value: Any) -> Any:
    refuse_foreign(key, value)
    return getattr(Method(**{key: whole(value)}), key)


def _model(written: Table, sources: Sources) -> tuple[ModelFactory, Table]:
    name = _pick(written, ["name"]).get("name")
    if not isinstance(name, str):
        misspelt = [key for key in written if suggest(key, ["name"]).startswith("did")]
        hint = f" (is '{misspelt[0]}' meant to be 'name'?)" if misspelt and name is None else ""
        raise InputError(f'[model] needs one name, such as name = "ising"{hint}')
    factory = find_model(name, sources)

    defaults = factory.options
    options = _each_key(defaults | _pick(written, defaults), _option_checker(defaults))
    models = _models(factory, options)
    couplings = {key: c for model in models for key, c in model.couplings.items()}
    keys = [*_KEYS["model"], *options, *couplings]
    for key in keys:
        if keys.count(key) > 1 or key in RESERVED:
            raise InputError(f"model '{name}': '{key}' has another meaning in a job; rename it")
    disorder = {} if "disorder" in keys else _disorder(written, keys, options, sources)
    keys = list(dict.fromkeys([*keys, "disorder", *disorder]))
    given = _respell(written, keys, f"key of the model {factory.name}")

    if "length" not in given:
        raise InputError("length is missing from [model]: give the number of sites")
    geometry = {"length": given["length"], "boundary": given.get("boundary", "open")}
    table = {"name": factory.name, **_each_key(geometry, _geometry), **options, **disorder}
    for key, coupling in couplings.items():
        # Which couplings a disorder function supplies shows only when a sample is drawn.
        if key in disorder or (key not in given and (disorder or coupling.optional)):
            continue
        if key not in given and coupling.default is None:
            raise InputError(
                f"{key} is missing from [model]: give a number, or a distribution such as "
                f"{key} = {{ uniform = [0.5, 2] }}"
            )
        table[key] = _each(key, given.get(key, coupling.default), _coupling, expand_coupling)
    return factory, table


def _disorder(written: Table, keys: list[str], options: Table, sources: Sources) -> Table:
    """The key `disorder` and the arguments of its function, or nothing if the job has none."""
    name = _pick(written, [*keys, "disorder"]).get("disorder")
    if name is None:
        return {}
    if not isinstance(name, str):
        raise InputError(f'disorder = {name!r}: give one function, as "file.py:function"')
    arguments = own_arguments(sources.function("disorder", name))
    defaults = {k: v for k, v in arguments.items() if k not in ("boundary", "index", *options)}
    for key in defaults.keys() & {*_KEYS["model"], *_NO_ARGUMENTS, *RESERVED}:
        raise InputError(f"disorder = {name!r}: '{key}' has another meaning in a job; rename it")
    given = _pick(written, list(dict.fromkeys([*keys, *defaults])))
    # A default that is a sequence is no scan, and stays with the function.
    values = {
        key: given.get(key, default)
        for key, default in defaults.items()
        if key in given or default is REQUIRED or isinstance(default, int | float | str)
    }
    return {"disorder": name, **_each_key(values, _option_checker(defaults))}


def _models(factory: ModelFactory, options: Table) -> list[Model]:
    choices = {key: v if isinstance(v, list) else [v] for key, v in options.items()}
    combinations = itertools.product(*choices.values())
    return [factory.build(**dict(zip(choices, row, strict=True))) for row in combinations]


def _option_checker(defaults: Table) -> Callable[[str, Any], Any]:
    def check(key: str, value: Any) -> Any:
        if value is REQUIRED:
            raise InputError(f"{key} is missing from [model], and its function has no default")
        try:
            value = json.loads(json.dumps(value, allow_nan=False))
        except (TypeError, ValueError):
            raise InputError(f"{key} = {value!r}: give a finite number, or text") from None
        if isinstance(defaults[key], float) and type(value) is int:
            return validate.number(key, value)
        return whole(value) if type(defaults[key]) is int else value

    return check


def _geometry(key: str, value: Any) -> Any:
    refuse_foreign(key, value)
    if key == "length":
        return validate.integer(key, whole(value), 1, MAX_LENGTH)
    return validate.choice(key, value, BOUNDARIES)


def _coupling(key: str, value: Any) -> Any:
    refuse_foreign(key, value)
    if isinstance(value, dict) and len(value) == 1:
        ((form, given),) = value.items()
        if _known(form, _FORMS, f"form of the coupling {key}") == "file":
            if not isinstance(given, str) or not given or "\0" in given:
                raise InputError(f'{key}.file = {given!r}: give a path, such as "{key}.txt"')
            return {"file": given}
    return check_coupling(key, value)


def _each_key(table: Table, check: Callable[[str, Any], Any]) -> Table:
    return {key: _each(key, value, check) for key, value in table.items()}


def _each(
    key: str,
    value: Any,
    check: Callable[[str, Any], Any],
    scan: Callable[[str, Any], list[Any] | None] = expand,
) -> Any:
    """The checked value, or the checked values of its scan, each once."""
    values = scan(key, value)
    if values is None:
        return check(key, value)
    checked = (check(key, item) for item in values)
    return list({identity(item): item for item in checked}.values())


def _pick(written: Table, keys: Collection[str]) -> Table:
    """The entries of `written` that spell one of `keys`, under that key."""
    found: Table = {}
    for word, value in written.items():
        key = _spelled(word, keys)
        if key in found:
            raise InputError(f"{key} is given twice, once as '{word}': remove one")
        if key is not None:
            found[key] = value
    return found


def _respell(written: Table, keys: Collection[str], what: str) -> Table:
    for word in written:
        _known(word, keys, what)
    return _pick(written, keys)


def _known(word: str, keys: Collection[str], what: str) -> str:
    key = _spelled(word, keys)
    if key is None:
        home = _home(word) if what.startswith("key") else None
        hint = f"it belongs in [{home}]" if home else suggest(word, keys)
        raise InputError(f"'{word}' is not a {what}: {hint}")
    return key


def _spelled(word: str, keys: Collection[str]) -> str | None:
    """The key that `word` spells: exactly, or else in another letter case or with hyphens."""
    loose = word.strip().lower().replace("-", "_")
    matches = [word] if word in keys else [key for key in keys if key.lower() == loose]
    return matches[0] if len(matches) == 1 else None


def _home(word: str) -> str | None:
    return next((table for table, keys in _KEYS.items() if _spelled(word, keys)), None)

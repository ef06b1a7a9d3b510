"""A cloudpickle that sends the user's own code by value, and only the parts that are used.

By reference, an agent would import the user's whole module, with everyone's code in it. Unlike
cloudpickle's own switch for this, nothing here is global, so threads cannot disturb each other.

A function is sent as its code, with a *stand-in* for its module: a new, empty module that is given
only the names that `Reach` finds in the bytecode. Functions of one module share a stand-in. When
the pickle loads, the functions in `nashmesh_core.sent` put these pieces together.

The methods return pickle's usual tuple, or its first few entries: (callable, arguments, state, list
items, dict items, state setter). NotImplemented leaves a value to ordinary pickling.
"""

import functools
import io
import operator
import sys
import threading
from contextlib import suppress
from pickle import PicklingError
from types import CellType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from cloudpickle import cloudpickle as internals

from nashmesh.api.sending.reach import Reach, is_users_own
from nashmesh_core import sent

_IDENTITY = ("__name__", "__package__", "__file__")
_IMPORT_MACHINERY = {"__builtins__", "__spec__", "__loader__", "__cached__"}
_FUNCTION_ATTRIBUTES = (
    *("__module__", "__name__", "__qualname__", "__doc__", "__annotations__", "__type_params__"),
    *("__defaults__", "__kwdefaults__"),
)
"""Not `__annotate__`, which from Python 3.14 on holds the whole namespace of a method's class."""
_CACHE = type(functools.cache(len))
_DISPATCHER_CODE = functools.singledispatch(len).__code__  # type: ignore[attr-defined]
_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}
# These would go as a reference to their module. Each is made from its name and these attributes.
_TYPE_NAMES = {
    "TypeVar": [],
    "TypeVarTuple": [],
    "ParamSpec": [],
    "NewType": ["__supertype__"],
    "TypeAliasType": ["__value__"],
}


class Call:
    """An object whose pickle loads as the result of `function(*arguments)`."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._reduced = (operator.call, (function, *arguments))

    def __reduce__(self) -> Any:
        return self._reduced


def _attributes_of(function: FunctionType) -> dict[str, Any]:
    """Return the function's attributes, but for any that this Python lacks or cannot evaluate."""
    attributes = {}
    for name in _FUNCTION_ATTRIBUTES:
        with suppress(AttributeError, NameError):  # a lazy annotation may name what is not defined
            attributes[name] = getattr(function, name)
    return attributes


def failure_of(value: Any) -> Exception | None:
    """Return the error that pickling the value raises, or None if it can be sent."""
    try:
        Pickler(io.BytesIO(), is_trial=True).dump(value)
    except Exception as error:
        return error
    return None


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, is_trial: bool = False) -> None:
        super().__init__(file)
        self.named: list[tuple[str, Any]] = []
        """What the functions refer to, with the deepest last."""
        self.whole: dict[str, list[str]] = {}
        """The modules that went whole, each with the members that could not."""
        self.looked_up: set[str] = set()
        """The user's modules that a function looks up by name, and that are therefore not sent."""
        self._is_trial = is_trial  # a trial only looks for an error, and skips modules' contents
        self._modules = Call(sent.Modules)
        # By the id of the original, which is held too, so that its id cannot be reused.
        self._stand_ins: dict[int, tuple[object, Call]] = {}

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, type):
            return self._class(value)
        if kind is FunctionType:
            return self._function(value) if _goes_by_value(value) else NotImplemented
        if issubclass(kind, ModuleType):
            return self._whole_module(value) if is_users_own(value) else NotImplemented
        return _without_live_state(value, self.proto)

    def _class(self, class_: type) -> Any:
        is_own = _is_from_users_module(class_)
        reduced = (
            internals._dynamic_class_reduce(class_) if is_own else super().reducer_override(class_)
        )
        if reduced is NotImplemented or len(reduced) == 2:
            return reduced
        # Drop cloudpickle's tracking id. With it, loading the class in this process would
        # overwrite the methods of the real class.
        make, (*arguments, _, extra), state, *rest = reduced
        self.named += [(f"{class_.__name__}.{name}", value) for name, value in state[0].items()]
        return make, (*arguments, None, extra), state, *rest

    def _function(self, function: Any) -> Any:
        """Send a function with empty globals and cells, which are filled once it has been made."""
        if function.__code__ is _DISPATCHER_CODE:
            registry = dict(function.registry)
            return (
                functools.singledispatch,
                (registry[object],),
                registry,
                None,
                None,
                sent.register,
            )

        reach, stand_in = Reach(function), self._stand_in_for(function.__globals__)
        cells = dict(
            zip(
                function.__code__.co_freevars,
                map(self._cell, function.__closure__ or ()),
                strict=True,
            )
        )
        attributes = _attributes_of(function)
        used = [  # each is (object to set it on, attribute, label for errors, value)
            *((stand_in, name, name, value) for name, value in reach.globals.items()),
            *((cells[name], "cell_contents", name, value) for name, value in reach.cells.items()),
            *(
                (self._part(module), name, f"{module.__name__}.{name}", value)
                for (module, name), value in reach.members.items()
            ),
        ]
        self.named += [(label, value) for _, _, label, value in used]
        self.looked_up.update(reach.looked_up)
        assignments = [
            *((function, name, value) for name, value in (attributes | vars(function)).items()),
            *((target, name, self._part(value)) for target, name, _, value in used),
        ]
        state = assignments, [*map(self._part, reach.imported), *reach.whole]
        arguments = function.__code__, stand_in, tuple(cells.values())
        return sent.function, arguments, state, None, None, sent.assign

    def _whole_module(self, module: ModuleType) -> Any:
        """Send all that can be sent of a module used as a value, since any of it may be read."""
        stand_in, assignments = self._part(module), []
        left_out = self.whole[module.__name__] = []
        for name, value in {} if self._is_trial else vars(module).copy().items():
            if name in _IMPORT_MACHINERY:
                continue
            if failure_of(value):
                left_out.append(name)
            else:
                assignments.append((stand_in, name, value))
        return operator.getitem, ([stand_in], 0), (assignments, None), None, None, sent.assign

    def _part(self, value: Any) -> Any:
        """Replace a user's module by one that holds only what functions ask of it."""
        return self._stand_in_for(vars(value)) if is_users_own(value) else value

    def _stand_in_for(self, globals_: dict[str, Any]) -> Call:
        name = globals_.get("__name__", "")
        module = sys.modules.get(name)
        import_name = name if is_users_own(module) and vars(module) is globals_ else None
        identity = {key: globals_[key] for key in _IDENTITY if key in globals_}
        return self._once(globals_, Call(sent.module, self._modules, import_name, identity))

    def _cell(self, cell: CellType) -> Call:
        return self._once(cell, Call(sent.cell))

    def _once(self, original: object, stand_in: Call) -> Call:
        """Return the first stand-in made for the original, so that what was shared stays shared."""
        return self._stand_ins.setdefault(id(original), (original, stand_in))[1]


def _is_from_users_module(value: Any) -> bool:
    name = getattr(value, "__module__", None)
    return isinstance(name, str) and is_users_own(sys.modules.get(name))


def _goes_by_value(definition: Any) -> bool:
    return _is_from_users_module(definition) or not internals._should_pickle_by_reference(
        definition
    )


def _without_live_state(value: Any, protocol: int) -> Any:
    """Reduce a value that is not a class, function or module.

    Locks go unlocked. Caches go empty, since what they hold may be another player's.
    """
    kind: Any = type(value)
    if kind in _LOCKS:
        return operator.methodcaller(_LOCKS[kind]), (threading,)
    if issubclass(kind, threading.local):
        return kind, (), (None, dict(vars(value)))
    if kind is _CACHE and not _is_a_librarys(value):
        options = value.cache_parameters()
        decorator = Call(functools.lru_cache, options["maxsize"], options["typed"])
        attributes = {k: v for k, v in vars(value).items() if k != "cache_parameters"}
        return operator.call, (decorator, value.__wrapped__), attributes
    if kind is functools.singledispatchmethod:
        return kind, (value.func,), {"dispatcher": value.dispatcher}
    # A library's wrapper takes the module of what it wraps, so it comes this way too.
    if not _is_from_users_module(value):
        return NotImplemented
    if kind.__name__ in _TYPE_NAMES and kind.__module__ == "typing":
        return kind, (value.__name__, *(getattr(value, a) for a in _TYPE_NAMES[kind.__name__]))
    if kind in cloudpickle.Pickler.dispatch_table:
        return NotImplemented
    reduced = value.__reduce_ex__(protocol)
    if isinstance(reduced, str):
        raise PicklingError(f"a {kind.__name__} travels only as a name, for the agent to import")
    return (*reduced[:2], *(_without(_cached_names(kind), s) for s in reduced[2:3]), *reduced[3:])


def _is_a_librarys(cache: Any) -> bool:
    module = sys.modules.get(getattr(cache, "__module__", ""))
    found: Any = module
    for name in getattr(cache, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is cache and not is_users_own(module)


def _cached_names(kind: type) -> frozenset[str]:
    members = {name: m for base in reversed(kind.__mro__) for name, m in vars(base).items()}
    return frozenset(
        name for name, member in members.items() if isinstance(member, functools.cached_property)
    )


def _without(names: frozenset[str], state: Any) -> Any:
    if names and type(state) is tuple:  # the instance's dictionary, and its slots
        return tuple(_without(names, part) for part in state)
    if names and type(state) is dict:
        return {name: value for name, value in state.items() if name not in names}
    return state

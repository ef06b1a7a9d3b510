"""Loads a user's functions from a share, and blames their errors on the user's own line.

A share is the data that a process is given at its start, by whoever launched the run. Code only
ever comes in a share, and never from a peer.
"""

import base64
import inspect
import linecache
import math
import pickle
import sys
import traceback
import types
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nashmesh_core.arrays import WIRE_DTYPE, in_range
from nashmesh_core.problem.modules import SOURCE, OwnModules
from nashmesh_core.profile import NotKnownError
from nashmesh_core.protocol.shares import Code

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

SHARED_ROLE = "shared constraint"
_SENT_CODE = "<dynamic-code>"  # cloudpickle's name for the file of any function that it sends
_loaded_files: set[str] = set()


class UserCodeError(Exception):
    """The user's code has failed, as opposed to ours."""


class UndefinedError(UserCodeError, ArithmeticError):
    """A function has no value at this point. It may have one elsewhere."""


def has_loaded_any() -> bool:
    return bool(_loaded_files)


def load(code: Code) -> dict[str, Any]:
    """Run or unpickle the code, and return the names that it defines."""
    _loaded_files.add(code.file)
    if code.pickle is not None and code.python != PYTHON:
        raise UserCodeError(
            f"{code.file}: was sent from Python {code.python}, and cannot run in {PYTHON}. Use the "
            "same version, or name the file in a scenario"
        )
    try:
        if code.pickle is not None:
            return dict(pickle.loads(base64.b64decode(code.pickle)))
        return vars(OwnModules(code.modules or {}).execute(code.source or "", code.file))
    except (Exception, SystemExit) as error:
        raise UserCodeError(describe(error, code.file, "loading it")) from None


def describe(error: BaseException, file: str, doing: str, text: str | None = None) -> str:
    """Return a message for the error that names the deepest line in the user's code."""
    place = file
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_filename in (file, _SENT_CODE):
            place = _place(_file_of(frame.f_code, frame.f_globals, file), line, text)
        elif (source := frame.f_globals.get(SOURCE)) is not None:
            place = _place(frame.f_code.co_filename, line, source)
    if isinstance(error, NotKnownError):
        return f"{place}: {doing} {error}"
    return f"{place}: {doing} raised {type(error).__name__}: {error}{_cure(error)}"


def _cure(error: BaseException) -> str:
    is_about_its_file = isinstance(error, NameError) and error.name == "__file__"
    if is_about_its_file or isinstance(error, FileNotFoundError):
        return ". An agent is sent code, and no files of data, so give those values as params"
    if isinstance(error, ModuleNotFoundError):
        return ". Check the name, and install it or put it beside the file"
    return ""


def _file_of(code: types.CodeType, globals_: dict[str, Any], otherwise: str) -> str:
    if code.co_filename != _SENT_CODE:
        return code.co_filename
    return str(globals_.get("__file__", otherwise))


def _place(file: str, line: int, text: str | None) -> str:
    lines = linecache.getlines(file) if text is None else text.split("\n")
    shown = f" (`{lines[line - 1].strip():.80}`)" if line <= len(lines) else ""
    return f"{file}, line {line}{shown}"


def accepted(function: Callable[..., Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """Return those of the parameters that the function declares."""
    declared = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values()):
        return parameters
    return {name: value for name, value in parameters.items() if name in declared}


class UserFunction:
    """A user's function, checked: a call gives finite numbers or raises `UserCodeError`."""

    def __init__(
        self,
        role: str,
        function: Callable[..., Any],
        code: Code,
        parameters: dict[str, Any],
        size: int | None,
    ) -> None:
        """`role` names the function in errors, and `size` is how many numbers it must return.

        Without a size, the first result sets it, and a result may be a list of arrays or None.
        """
        self._may_be_ragged = size is None or role == SHARED_ROLE
        self._call = partial(function, **accepted(function, parameters))
        self.calls = 0
        self._role, self.size, self._text = role, size, code.source
        self._file = self.place = code.file
        if inspect.isfunction(plain := inspect.unwrap(self._call.func)):
            self._file = _file_of(plain.__code__, plain.__globals__, code.file)
            self.place = _place(self._file, plain.__code__.co_firstlineno, self._text)

    @np.errstate(all="ignore")
    def __call__(self, *arguments: Any) -> np.ndarray[Any, Any]:
        values = self._evaluate(arguments)
        # The usual answer needs none of numpy's slower tests, which take as long as a small cost.
        if values.dtype is WIRE_DTYPE and in_range(values.tobytes()):
            return values.copy()
        return self._finite(values, arguments)

    def number(self, argument: Any) -> float:
        """Return the one value as a float, faster than a call. The caller must silence numpy."""
        values = self._evaluate((argument,))
        value = values.item()
        if type(value) is float and math.isfinite(value):
            return value
        return float(self._finite(values, (argument,))[0])

    def _finite(
        self, values: np.ndarray[Any, Any], arguments: tuple[Any, ...]
    ) -> np.ndarray[Any, Any]:
        if values.dtype.kind != "c" and np.isfinite(values).all():
            return values.astype(float)
        with np.errstate(all="raise", under="ignore"):  # run it again, to find the line
            self._evaluate(arguments)
        raise UndefinedError(f"{self.place}: the {self._role} returned {values.tolist()!s:.80}")

    def _evaluate(self, arguments: tuple[Any, ...]) -> np.ndarray[Any, Any]:
        self.calls += 1
        try:
            result = self._call(*arguments)
            values = _end_to_end(result) if self._may_be_ragged else np.asarray(result)
        except (Exception, SystemExit) as error:
            kind = (
                UndefinedError if isinstance(error, ArithmeticError | ValueError) else UserCodeError
            )
            raise kind(describe(error, self._file, f"the {self._role}", self._text)) from None
        if values.dtype is WIRE_DTYPE and values.shape == (self.size,):
            return values
        if values.dtype.kind == "b" and self._may_be_ragged:
            raise UserCodeError(
                f"{self.place}: the {self._role} returned true or false. It should return the "
                "numbers that are limited: for a <= b, return a - b"
            )
        if self.size is None:
            self.size = values.size
        if values.dtype.kind not in "iufc" or values.size != self.size:
            got = f"shape {values.shape}" if values.dtype.kind in "iufc" else f"{result!r:.40}"
            raise UserCodeError(
                f"{self.place}: the {self._role} returned {got}. It should return "
                f"{self.size} number{'' if self.size == 1 else 's'}"
            )
        return values.reshape(-1)


def _end_to_end(result: Any) -> np.ndarray[Any, Any]:
    if isinstance(result, list | tuple) and result:
        return np.concatenate([*map(_end_to_end, result)], axis=None)
    return np.zeros(0) if result is None else np.asarray(result)

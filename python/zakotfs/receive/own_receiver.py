"""Loads a user's receiver from FILE.py:NAME, and reports errors by the user's own lines."""

import dataclasses
import functools
import os
import pkgutil
import runpy
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError
from .custom import CustomReceiver, Slot

# Frames in these folders belong to this package, to Python or to an installed library.
_LIBRARY_FOLDERS = (str(Path(__file__).parents[1]) + os.sep, sysconfig.get_path("stdlib") + os.sep)
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
# A runaway recursion has a thousand frames, so only this many at each end are shown.
_FRAMES_AT_EACH_END = 4


def is_own_receiver(name: str) -> bool:
    """Whether a receiver's name is meant as FILE.py:NAME, even if NAME was forgotten."""
    return ":" in name or name.endswith(".py")


def named_receiver(receiver: str | CustomReceiver) -> str | CustomReceiver:
    """Loads FILE.py:NAME, and returns any other receiver as it is."""
    if isinstance(receiver, str) and is_own_receiver(receiver):
        return load_receiver(receiver)
    return receiver


def load_receiver(name: str) -> CustomReceiver:
    """Returns the receiver that the file of `FILE.py:NAME` assigns to NAME.

    The file may import the modules beside it. It is run once, and again only if it has changed.
    Any exception in it or in its functions becomes an InputError that shows the user's own lines.
    """
    path, _, variable = name.rpartition(":") if ":" in name else (name, "", "")
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"there is no file {path!r}; one's own receiver is written FILE.py:NAME")
    return _load(file.resolve(), file.stat().st_mtime_ns, variable, path)


@functools.cache
def _load(file: Path, modified_ns: int, variable: str, shown: str) -> CustomReceiver:
    values = _call(file, f"{shown} cannot be loaded", runpy.run_path, str(file))
    found = values.get(variable)
    if not isinstance(found, CustomReceiver):
        names = [key for key, value in values.items() if isinstance(value, CustomReceiver)]
        hint = f"; it has {', '.join(f'{shown}:{key}' for key in names)}" if names else ""
        raise InputError(f"{shown} must set {variable or 'NAME'} to a zakotfs.CustomReceiver{hint}")
    guarded: dict[str, Callable[[Slot], Any]] = {
        role: functools.partial(_call, file, f"the {role} of {shown}:{variable} failed", function)
        for role in ("estimator", "equalizer", "on_slot")
        if (function := getattr(found, role))
    }
    return dataclasses.replace(found, **guarded)


def _call(file: Path, heading: str, function: Callable[[Any], Any], argument: Any) -> Any:
    """Calls a user's code with the modules beside `file` importable."""
    _neighbours.activate(file.parent)
    try:
        return function(argument)
    except (Exception, SystemExit) as error:
        raise InputError(f"{heading}:\n{_user_lines(error, file.parent)}") from error


def _user_lines(error: BaseException, folder: Path) -> str:
    """Formats an exception as Python does, without the frames of this package and of libraries."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = traceback.format_list([frame for frame in frames if _is_users(frame.filename, folder)])
    if len(lines) > 2 * _FRAMES_AT_EACH_END:
        lines[_FRAMES_AT_EACH_END:-_FRAMES_AT_EACH_END] = ["  ...\n"]
    return "".join([*lines, *traceback.format_exception_only(error)]).rstrip()


def _is_users(filename: str, folder: Path) -> bool:
    path = Path(filename)
    if path.parent == folder:
        return True
    return not (filename.startswith(("<", *_LIBRARY_FOLDERS)) or _PACKAGE_FOLDERS & set(path.parts))


class _Neighbours:
    """Keeps one receiver's folder at the front of `sys.path`, as Python does for a script.

    Receivers in two folders may each have a module of the same name, such as `helpers`. When the
    other folder becomes active, such modules are swapped in `sys.modules`.
    """

    def __init__(self) -> None:
        self._active: Path | None = None
        self._names: dict[Path, set[str]] = {}
        self._hidden: dict[Path, dict[str, ModuleType]] = {}
        self._lock = threading.Lock()

    def activate(self, folder: Path) -> None:
        with self._lock:
            if folder == self._active:
                return
            if folder not in self._names:
                self._names[folder] = {each.name for each in pkgutil.iter_modules([str(folder)])}
            self._hide_rivals(folder)
            sys.modules.update(self._hidden.pop(folder, {}))
            if str(folder) in sys.path:
                sys.path.remove(str(folder))
            sys.path.insert(0, str(folder))
            self._active = folder

    def _hide_rivals(self, folder: Path) -> None:
        """Puts aside other receivers' modules that have the name of one in this folder."""
        for name, module in list(sys.modules.items()):
            top = name.partition(".")[0]
            if top not in self._names[folder]:
                continue
            file = Path(getattr(module, "__file__", None) or "")
            for other in self._names.keys() - {folder}:
                if file.parent == other or file.is_relative_to(other / top):
                    self._hidden.setdefault(other, {})[name] = sys.modules.pop(name)
                    break


_neighbours = _Neighbours()

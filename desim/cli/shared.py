"""What the commands have in common: loading a model, and where output goes."""

from __future__ import annotations

import sys
import traceback
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..analysis.display import Shown, printable
from ..errors import DesimError, ModelError, suggest
from ..kernel.model import Model
from ..library.files.loading import load


def say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def place_in(error: BaseException, filename: str) -> str:
    """The last line of the user's file that the error passed through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    return f"{filename}, line {lines[-1]}" if lines else filename


def _from_python(path: str, name: str) -> Model:
    if not Path(path).is_file():
        raise ModelError(f"{path}: there is no such file")
    sys.path.insert(0, str(Path(path).resolve().parent))  # as when Python runs it
    module = type(sys)(f"desim_model_{Path(path).stem}")
    module.__file__, sys.modules[module.__name__] = path, module
    try:
        exec(compile(Path(path).read_bytes(), path, "exec", dont_inherit=True), vars(module))
        defined = {key: x for key, x in vars(module).items() if getattr(x, "__module__", None) == module.__name__}
        models = [
            key for key, x in defined.items() if isinstance(x, Model) or (isinstance(x, type) and issubclass(x, Model))
        ]
        name = name or (models[0] if len(models) == 1 else "")
        if name not in vars(module):
            raise ModelError(f"name the model, as in {path}:Name; {suggest(name, models)}")
        model = vars(module)[name]
        model = model() if callable(model) and not isinstance(model, Model) else model
    except Exception as error:
        kind = "" if isinstance(error, DesimError) else f"{type(error).__name__}: "
        raise ModelError(f"{place_in(error, path)}: {kind}{error}") from None
    if not isinstance(model, Model):
        raise ModelError(f'{path}: "{name}" is not a ds.Model, nor does it give one')
    return model


def load_model(file: str, settings: list[str] | None) -> Model:
    path, _, name = file.rpartition(":") if ".py:" in file else (file, "", "")
    model = _from_python(path, name) if path.endswith(".py") else load(path)
    values = {}
    for setting in settings or ():
        param, _, value = setting.rpartition("=")
        try:
            values[param.strip()] = float(value)
        except ValueError:
            raise ModelError(f'--set needs a name and a number, as in --set mu=1.2, not "{setting}"') from None
    return model.with_params(**values) if values else model


def workers_for(stack: ExitStack, workers: int | None, cluster: str | None) -> Any:
    if cluster is None:
        return workers
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('--cluster needs Dask: install desim with the extra "dask"') from None
    try:
        return stack.enter_context(Client(cluster, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise ModelError(f"no Dask scheduler answers at {cluster}: {error}") from None


def tables(shown: Shown) -> str:
    return shown._tables()


def show(text: str, warnings: list[str]) -> None:
    print(text.removesuffix("\n"), flush=True)
    for warning in warnings:
        say("warning", warning)

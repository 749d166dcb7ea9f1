"""Writing and reading the files that desim stores."""

import json
import math
import os
import tempfile
from pathlib import Path
from typing import Any

from ...errors import ModelError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Whoever reads the file finds all of the old or all of the new, even after a crash."""
    path = Path(path)
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=path.name, suffix=".part", delete=False) as part:
            try:
                part.write(content)
                part.flush()
                os.fsync(part.fileno())
                part.close()
                os.chmod(part.name, path.stat().st_mode if path.exists() else 0o644)
                os.replace(part.name, path)
            finally:
                Path(part.name).unlink(missing_ok=True)
    except OSError as error:
        raise ModelError(f"{path}: cannot be written: {error.strerror}") from None


def strict(item: Any) -> Any:
    """The same data with null for NaN and infinities, which JSON lacks."""
    if isinstance(item, dict):
        return {key: strict(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [strict(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def to_json(data: Any) -> str:
    return json.dumps(strict(data), indent=1, allow_nan=False) + "\n"


def check_format(path: object, data: Any, what: str, newest: int) -> None:
    version = data.get("format") if isinstance(data, dict) else None
    if not isinstance(version, int) or data.get("kind", what) != what:
        raise ModelError(f"{path}: this is not a {what} that desim has saved")
    if not 1 <= version <= newest:
        raise ModelError(
            f"{path}: this {what} has format {version}, and this desim reads up to {newest}; upgrade desim"
        )


def read_json(path: str | os.PathLike[str], what: str, newest: int) -> dict[str, Any]:
    try:
        data: dict[str, Any] = json.loads(Path(path).read_bytes())  # it detects a byte-order mark and UTF-16
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: this is not JSON: {error}") from None
    check_format(path, data, what, newest)
    return data

"""Files appear whole or not at all: each is written under a temporary name, then renamed."""

import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from oopsy.config.errors import InputError, OopsyError


class _Transaction:
    def __init__(self, inputs: Iterable[str | Path]) -> None:
        self.inputs = {Path(name).resolve() for name in inputs}
        self.files: dict[Path, Path] = {}
        self.folders: list[Path] = []

    def stage(self, path: Path, extend: bool) -> Path:
        if path in self.inputs and not extend:
            raise InputError(f"The output {path} is also an input. Give it another name.")
        if path.exists() and not path.is_file():
            raise InputError(f"The output {path} is a folder or a device. Give a file's name.")
        if path not in self.files:
            self.folders += [folder for folder in reversed(path.parents) if not folder.exists()]
            path.parent.mkdir(parents=True, exist_ok=True)
            self.files[path] = path.with_name(f".{path.name[:200]}.{os.getpid()}.part")
            if extend and path.exists():
                shutil.copyfile(path, self.files[path])
        return self.files[path]

    def discard(self) -> None:
        for temporary in self.files.values():
            with suppress(OSError):
                temporary.unlink()
        for folder in reversed(self.folders):
            with suppress(OSError):
                folder.rmdir()


_current: ContextVar[_Transaction | None] = ContextVar("transaction", default=None)


@contextmanager
def transaction(inputs: Iterable[str | Path] = ()) -> Iterator[Collection[Path]]:
    """Hold back the files staged in the block until it succeeds. None may replace an input.

    The block gets the files' names, as they are staged.
    """
    outer, pending = _current.get(), _Transaction(inputs)
    pending.inputs |= outer.inputs if outer else set()
    token = _current.set(pending)
    try:
        yield pending.files.keys()
        for path, temporary in pending.files.items():
            temporary.replace(path)
    except BaseException:
        pending.discard()
        raise
    finally:
        _current.reset(token)


def is_staged(filename: str | Path) -> bool:
    """Whether the running transaction already holds this file."""
    pending = _current.get()
    return pending is not None and Path(filename).resolve() in pending.files


@contextmanager
def staged(filename: str | Path, *, extend: bool = False) -> Iterator[Path]:
    """The temporary path to write in place of ``filename``. Folders are made as needed.

    The file gets its name when the whole run has succeeded or, outside a run, at the end of the
    block. With ``extend``, the temporary file starts as a copy of what is there already.
    """
    pending = _current.get()
    if pending is None:
        with transaction(), staged(filename, extend=extend) as temporary:
            yield temporary
        return
    try:
        yield pending.stage(Path(filename).resolve(), extend)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as RuntimeError
        cause = getattr(error, "strerror", None) or error
        raise OopsyError(
            f"Cannot write {filename}: {cause}. Check the folder's permissions and free space."
        ) from error

"""The core, as `core.toml` lists it. `python -m validation.core` prints its files' digests."""

from hashlib import sha256
from pathlib import Path
from typing import Self

from device_io.config import read_toml
from device_io.frozen import Frozen

ROOT = Path(__file__).parents[1]


class Core(Frozen):
    decides: tuple[str, ...]
    signs: tuple[str, ...]
    on_request: tuple[str, ...]

    @classmethod
    def read(cls, root: Path = ROOT) -> Self:
        return read_toml(root / "core.toml", cls)

    def files(self, root: Path = ROOT) -> list[str]:
        return python_files(root, *self.decides, *self.signs)

    def listing(self, root: Path = ROOT) -> str:
        """As `sha256sum` prints it, so that `sha256sum --check` can test an installation."""
        return "".join(
            f"{sha256((root / name).read_bytes()).hexdigest()}  {name}\n"
            for name in self.files(root)
        )

    def digest(self, root: Path = ROOT) -> str:
        return sha256(self.listing(root).encode()).hexdigest()


def python_files(root: Path, *entries: str) -> list[str]:
    """The files named, and the Python files in the folders named, in name order."""
    paths = (root / entry for entry in entries)
    files = (file for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path]))
    return sorted(file.relative_to(root).as_posix() for file in files)


if __name__ == "__main__":
    print(Core.read().listing(), end="")

"""The shipped problem files. Each begins with "# summary" and "# Run: surefit TASK ..."."""

from pathlib import Path

from surefit.errors import InputError, quoted, suggestion
from surefit.reading.files import write_new

FOLDER = Path(__file__).parent


def catalogue() -> dict[str, tuple[str, str]]:
    """The task and the summary of each example."""
    entries = {}
    for path in sorted(FOLDER.glob("*.toml")):
        summary, run = path.read_text(encoding="utf-8").splitlines()[:2]
        entries[path.stem] = run.split()[3], summary.removeprefix("# ")
    return entries


def copy_out(name: str, destination: Path | None) -> tuple[Path, str]:
    """Write the example where no file is yet. Returns its path and its task."""
    name, entries = name.removesuffix(".toml"), catalogue()
    if name not in entries:
        hint = suggestion(name, entries) or f" The examples are: {', '.join(entries)}."
        raise InputError(f"There is no example {quoted(name)}.{hint}")
    path = destination or Path()
    try:
        path = path / f"{name}.toml" if path.is_dir() else path
        write_new(path, (FOLDER / f"{name}.toml").read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Give another destination."
        ) from None
    return path, entries[name][0]

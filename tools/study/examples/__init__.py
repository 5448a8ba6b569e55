"""The shipped examples, each reached by its name."""

from pathlib import Path

from drivers.errors import InputError

EXAMPLES = {"radial": "radial.yaml", "modified9": "modified9.m", "modified9-plan": "modified9-plan.yaml"}


def resolve(source: str | Path) -> Path:
    """The file of the example of that name. Any other source stays as it is, and so does a user's file of that name."""
    name = str(source).casefold()
    return Path(__file__).with_name(EXAMPLES[name]) if name in EXAMPLES and not Path(source).is_file() else Path(source)


def write_examples(folder: Path, *names: str) -> list[Path]:
    """Copies to edit. If one of them exists, none is written."""
    targets = [folder / EXAMPLES[name] for name in names]
    try:
        if taken := [target for target in targets if target.exists()]:
            raise InputError(f"{taken[0]} exists. Choose another folder, or remove it.")
        folder.mkdir(parents=True, exist_ok=True)
        for target in targets:
            target.write_bytes(Path(__file__).with_name(target.name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write in the folder {folder}: {error.strerror}. Choose another.") from None
    return targets

"""The errors that a user is meant to read. Each message names the cause and the remedy."""

from dataclasses import dataclass


class NosepointError(Exception):
    """Something outside the user's input failed: a disk, a port, a device. Commands exit with 1."""


class InputError(NosepointError):
    """An argument, a setting or a file is at fault. Commands exit with 2."""

    names_its_file = False


@dataclass(frozen=True, slots=True)
class Question:
    """What a file leaves open, in words that name the option, and the arguments that give the likeliest answer."""

    text: str
    answer: tuple[str, ...]


class QuestionError(InputError):
    """A file can be read in more than one way, and only the user knows which."""

    def __init__(self, text: str, *answer: str) -> None:
        super().__init__(text)
        self.question = Question(text, answer)


class LimitError(InputError):
    """A file would take more memory or time than its reader allows."""


class MissingExtraError(NosepointError):
    """An optional dependency is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra. In nosepoint's source folder, run: pip install '.[{extra}]'"
        )

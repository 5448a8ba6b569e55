"""Asks all that a recording leaves open in one message, which ends with a command that has been tried.

A reader stops at its first question. The likeliest answer is then added to the arguments, and the recording is opened
again, until it opens.
"""

import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from drivers.errors import InputError, Question, QuestionError
from tools.cli.output import note

_ARGUMENTS, _IS_TRIAL = "nosepoint.arguments", "nosepoint.is_trial"


class _Opened(Exception):  # noqa: N818
    """Ends a trial that has succeeded."""


class Notes:
    """What was assumed and skipped. It is held back while the recording opens, since a question would void it."""

    def __init__(self) -> None:
        self.said: list[str] = []
        self._is_open = False

    def __call__(self, sentence: str) -> None:
        self.said.append(sentence)
        if self._is_open:
            note(sentence)

    @contextmanager
    def opening(self) -> Iterator[None]:
        """Encloses the reading of the first samples. Nothing may be written before its end."""
        is_trial = click.get_current_context().meta.get(_IS_TRIAL)
        try:
            yield
        except InputError as error:
            if not is_trial and not isinstance(error, QuestionError):
                self._release()
            raise
        if is_trial:
            raise _Opened
        self._release()

    def _release(self) -> None:
        self._is_open = True
        for sentence in self.said:
            note(sentence)


class AskingCommand(click.Command):
    """A command that opens its recording within `Notes.opening`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except QuestionError as error:
            raise InputError(self._ask(ctx, error)) from None

    def _ask(self, ctx: click.Context, first: QuestionError) -> str:
        arguments: list[str] = ctx.meta[_ARGUMENTS]
        questions: list[Question] = []
        files: list[Path] = [ctx.params["file"], *ctx.params["more_files"]]
        obstacle: Exception | None = first
        while isinstance(obstacle, QuestionError) and obstacle.question not in questions:
            questions.append(obstacle.question)
            arguments = _with_answer(arguments, obstacle.question.answer)
            # A pipe cannot be read again.
            obstacle = self._try(ctx, arguments) if all(map(Path.is_file, files)) else None
        place = str(first).removesuffix(first.question.text)
        if len(questions) == 1:
            lines = [str(first)]
        else:
            lines = [f"{place}{len(questions)} things are open."]
            lines += [f"  {number}. {_sentence(each.text)}" for number, each in enumerate(questions, 1)]
        if obstacle:
            return "\n".join(
                [*lines, f"With the likeliest answer{'s' * (len(questions) > 1)} it still fails: {obstacle}"]
            )
        command = _quoted([*ctx.command_path.split(), *arguments])
        check = "answer. Check it" if len(questions) == 1 else "answers. Check them"
        return "\n".join([*lines, f"This command has the likeliest {check}, and run it:", f"  {command}"])

    def _try(self, ctx: click.Context, arguments: Sequence[str]) -> Exception | None:
        ctx.meta[_IS_TRIAL] = True
        try:
            with self.make_context(ctx.info_name, list(arguments), ctx.parent) as trial:
                super().invoke(trial)
        except (InputError, click.ClickException) as error:
            return error
        except _Opened:
            pass
        return None


def _with_answer(arguments: list[str], answer: Sequence[str]) -> list[str]:
    """After a -- all would be taken for files."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return [*arguments[:end], *answer, *arguments[end:]]


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _quoted(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

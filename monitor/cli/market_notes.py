"""Warns of the markets that a command's result lacks."""

from collections.abc import Collection, Mapping

from monitor.cli.printing import note


def note_left_out(reasons: Mapping[str, str]) -> None:
    for name, reason in reasons.items():
        note(f"Warning: {name} is left out, because {reason}")


def note_unmatched(in_files: Collection[str], in_model: Collection[str], figure: str) -> None:
    for name in sorted({*in_files} - {*in_model}):
        note(f"Warning: {name} has no model, so its rows were left out")
    for name in sorted({*in_model} - {*in_files}):
        note(f"Warning: {name} is in the model but not in the files, so {figure} may read too low")

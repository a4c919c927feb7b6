"""The error that users can mend, and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The text names the file, the place and the mend."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest of `known`, or listing them when none is near."""
    names = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    listed = ", ".join(list(names.values())[:20]) + (", ..." if len(names) > 20 else "")
    return f"Choose from: {listed}." if names else "None is defined."

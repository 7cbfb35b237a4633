"""The two ways a run ends early, and text that is fit for a message."""

from __future__ import annotations

import re


class UserError(Exception):
    """A problem the user can mend. The message is one sentence with the file and the remedy."""


class Cancelled(Exception):
    """The user stopped the run."""


def readable(text: str | bytes) -> str:
    """Text that can be saved and shown. Bytes of another encoding, as in an old file's name, each
    become the replacement character."""
    if isinstance(text, bytes):
        return text.decode("utf-8", "replace")
    return re.sub("[\ud800-\udfff]", "\ufffd", text)

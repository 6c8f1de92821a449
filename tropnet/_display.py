"""Describe a record, as text and for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from engine.core.errors import counted
from engine.core.notes import from_plain_lists, only_warnings
from tropnet._source import Row

#: A long record may have hundreds.
_MOST_WARNINGS = 5


class Description(NamedTuple):
    heading: str
    verdict: Sequence[str]
    warnings: Sequence[str]

    @classmethod
    def of(cls, overview: Row, verdict: Sequence[str], url: str | None) -> "Description":
        kind = "Simulated record" if overview["simulated"] else "Record"
        start, end = (overview[key][:16].replace("T", " ") for key in ("start", "end"))
        place = f", at {url}" if url else ""
        heading = f"{kind} of {counted(len(overview['stations']), 'station')} from {start} to {end} UTC{place}"

        all_warnings = only_warnings(from_plain_lists(overview["warnings"], overview["notes"]))
        warnings = all_warnings[:_MOST_WARNINGS]
        if more := len(all_warnings) - len(warnings):
            warnings.append(f"The record's `warnings` has {more:,} more.")
        return cls(heading, verdict or ["It has not been tested, as a live solution is not."], warnings)

    def as_text(self) -> str:
        return "\n".join([self.heading, *self.verdict, *(f"Warning: {sentence}" for sentence in self.warnings)])

    def as_html(self) -> str:
        html = f"<p><strong>{escape(self.heading)}</strong></p>{_as_list(self.verdict)}"
        return f"{html}<p>Warnings:</p>{_as_list(self.warnings)}" if self.warnings else html


def _as_list(sentences: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f"<ul>{items}</ul>"

"""The field that tells which of the warnings of a run or a file are only notes."""

from typing import Any

from rest_framework import serializers

from engine.core.notes import from_plain_lists, only_notes

NOTES_HELP = "Those of `warnings` that need no action, and whose causes hardly change the result."


class NotesField(serializers.ListField):
    def __init__(self) -> None:
        super().__init__(child=serializers.CharField(), read_only=True, help_text=NOTES_HELP)

    def get_attribute(self, row: Any) -> list[str]:
        return only_notes(from_plain_lists(row.warnings, row.notes))

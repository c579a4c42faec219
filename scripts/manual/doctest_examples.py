"""A Griffe extension that shows each docstring's `Example:` as a Python session.

Griffe knows only the heading `Examples:`. Under any other, Markdown reads `>>>` as a quotation.
"""

import re

import griffe


class DoctestExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = obj.docstring.value
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", text, flags=re.MULTILINE)

"""Sets the warnings on a run's resolution aside, for tests of other things on few cells."""

import re

_ON_RESOLUTION = re.compile(r"the run is (doubtful|not resolved) ")


def other_warnings(summary):
    return [text for text in summary["warnings"] if not _ON_RESOLUTION.match(text)]

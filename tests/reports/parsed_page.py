"""A page as a browser would take it apart."""

import base64
import io
from html.parser import HTMLParser

from PIL import Image

MARKUP = "<script>$\\x{&$"
"""A name that HTML or Matplotlib would take for something else, if it were not escaped."""


class ParsedPage(HTMLParser):
    """Its tags, text and images. It fails on a page that is not self-contained."""

    def __init__(self, path):
        super().__init__()
        self.tags = set()
        self.text = ""
        self.images = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert not {"href", "onerror"} & dict(attributes).keys()
        if source := dict(attributes).get("src"):
            assert source.startswith("data:image/")
            content = base64.b64decode(source.split(",")[1])
            self.images.append(Image.open(io.BytesIO(content)))

    def handle_data(self, data):
        self.text += data

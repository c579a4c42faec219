"""An HTML page keeps text as text, and is written whole."""

from PIL import Image
from reports.parsed_page import MARKUP, ParsedPage
from running import python, succeeded

from fem_tumour.reports.page import Mark, Page

WRITE_OFTEN = """
from fem_tumour.reports.page import Page

for _ in range(300):
    Page("x" * 9999).write("page.html")
"""


def test_everything_on_a_page_is_escaped(tmp_path):
    text = '"><script onerror=x>'
    Image.new("RGB", (1, 1)).save(tmp_path / "dot.png")

    page = Page(MARKUP)
    page.heading(text)
    page.paragraph(Mark(text, True))
    page.bullets([text])
    page.table([text], [[text, Mark(text, None), 1 / 3, None, 12000]])
    page.code(text)
    page.image((tmp_path / "dot.png").read_bytes(), text)

    parsed = ParsedPage(page.write(tmp_path / "page.html"))
    assert "script" not in parsed.tags
    assert parsed.text.count(text) == 8
    assert "0.3333–12,000" in parsed.text


def test_every_rank_of_a_script_may_write_the_same_file(tmp_path):
    succeeded(python("-c", WRITE_OFTEN, ranks=2, cwd=tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]
    assert (tmp_path / "page.html").read_text().count("x" * 9999) == 2

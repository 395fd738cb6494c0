"""Runs the examples in the README and the notes, page by page.

A block with a title is a file; `pycon` blocks are doctests; `console` blocks are commands.
"""

import doctest
import re
import shlex

import pytest
from support import ROOT, run

import surefit as sf

PAGES = [ROOT / "README.md", *sorted((ROOT / "notes").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


@pytest.mark.replays
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, folder):
    text, scope = page.read_text(encoding="utf-8"), {}
    for language, title, body in BLOCK.findall(text):
        if title:
            (folder / title).write_text(body, encoding="utf-8")
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(body, scope, page.name, None, 0)
            assert (
                not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
                .run(test, clear_globs=False)
                .failed
            )
            scope = test.globs
        elif language == "console":
            for example in body.split("$ surefit ")[1:]:
                command, _, expected = example.partition("\n")
                printed = run(*shlex.split(command)).out
                assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), (
                    printed
                )
        else:
            assert language == "sh"  # installing and testing, which CI does itself
    for target in re.findall(r"\]\(([\w./-]+)[#)]", text):
        assert (page.parent / target).exists()


def test_every_public_name_is_documented():
    text = (ROOT / "notes" / "python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in text and getattr(sf, name) for name in sf.__all__)


def test_the_demo_fits_the_table_of_the_readme():
    table = (ROOT / "notes" / "counts.csv").read_text()
    assert f'title="counts.csv"\n{table}```' in PAGES[0].read_text(encoding="utf-8")

import runpy
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from support import ROOT


@pytest.mark.parametrize(
    ("python", "machine", "tag"),
    [
        ("macosx-14.2-arm64", "arm64", "macosx_11_0_arm64"),
        ("macosx-10.9-universal2", "arm64", "macosx_11_0_arm64"),
        ("linux-x86_64", "x86_64", "linux_x86_64"),
        ("win-amd64", "AMD64", "win_amd64"),
    ],
)
def test_the_tag_is_one_that_pip_accepts_and_names_one_processor(python, machine, tag):
    hooks = SimpleNamespace(BuildHookInterface=object)
    with mock.patch.dict(sys.modules, {"hatchling.builders.hooks.plugin.interface": hooks}):
        assert runpy.run_path(ROOT / "hatch_build.py")["platform_tag"](python, machine) == tag

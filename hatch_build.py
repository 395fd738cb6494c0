"""Compiles the kernels into a wheel. An editable install gets numba instead, and compiles later."""

import platform
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = {
    "surefit.compiled.kernels.objective": "serve",
    "surefit.compiled.kernels.contractor": "examine",
}


def platform_tag(python_platform, machine):
    """A Mac's Python may name a minor release, which pip refuses, or both kinds of processor, of
    which the code suits one. The code itself asks nothing of the system's release."""
    if python_platform.startswith("macosx"):
        return f"macosx_11_0_{machine}"
    return python_platform.replace("-", "_").replace(".", "_")


class CompileKernels(BuildHookInterface):
    scratch = None

    def initialize(self, version, build_data):
        if version == "editable":
            needed = self.metadata.build.requires
            build_data["dependencies"] += [one for one in needed if one.startswith("numba")]
            return
        sys.path.insert(0, str(Path(self.root) / "src"))
        from surefit.compiled.loader import objects

        self.scratch, running = Path(tempfile.mkdtemp()), {}
        for module, kernel in KERNELS.items():
            (folder := self.scratch / kernel).mkdir()
            running[folder] = objects.start_compiler(module, kernel, folder, "portable")
        for folder, process in running.items():
            if process.wait():
                raise objects.failure(folder)
            for file in folder.glob("*.o"):
                build_data["force_include"][str(file)] = f"surefit/compiled/objects/{file.name}"
        # The code calls nothing of Python's, so it suits any version.
        tag = platform_tag(sysconfig.get_platform(), platform.machine())
        build_data.update(pure_python=False, tag=f"py3-none-{tag}")

    def finalize(self, version, build_data, artifact_path):
        if self.scratch:
            shutil.rmtree(self.scratch)

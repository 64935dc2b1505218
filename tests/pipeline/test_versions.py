import subprocess
import sys

from gpenkf_nb.pipeline import versions


def test_the_models_version_covers_all_that_assimilation_imports_and_no_picture():
    program = (
        "import gpenkf_nb.pipeline.assimilate, sys; from gpenkf_nb import *\n"
        "for name, module in sys.modules.items():\n"
        "    if name.startswith('gpenkf_nb.'): print(module.__file__)"
    )
    imported = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    covered = set(map(str, versions._imported_by(versions._PACKAGE / "pipeline/assimilate.py")))
    assert {file for file in imported if not file.endswith("__init__.py")} <= covered
    assert not [file for file in covered if "/plots/" in file or "/cli/" in file]

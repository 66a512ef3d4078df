import shutil
import subprocess

import pytest


@pytest.fixture
def compile_latex(tmp_path):
    def compiled(document):
        if not shutil.which("pdflatex"):
            pytest.skip("pdflatex is not installed")
        (tmp_path / "page.tex").write_text(document, encoding="ascii")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
        assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]

    return compiled

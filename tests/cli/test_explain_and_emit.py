from pathlib import Path


def test_explain_prints_text_or_latex(command):
    assert "y = routes @ rate" in command("explain two-links --algorithm admm").stdout
    document = command("explain two-links --latex").stdout
    assert document.startswith("\\documentclass")
    assert document.endswith("\\end{document}\n")
    assert "cannot see" in command("explain two-links --algorithm pricing", exits=2).stderr


def test_emit_passes_its_flags_on(command):
    command("emit two-links --out code --option rho=2.5 --tol 0.01 --set capacity=[3,4]")
    run = Path("code/run.py").read_text()
    assert "rho = np.full(len(y), 2.5)" in run
    assert "tol=0.01" in run
    assert "capacity = np.array([3, 4], float)" in Path("code/data.py").read_text()
    assert "not a folder" in command("emit two-links --out code/run.py", exits=2).stderr

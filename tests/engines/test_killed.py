"""The command on the local engine, killed from outside at a moment of chance."""

import json
import subprocess
import sys
import time

import numpy as np
from typer.testing import CliRunner

from nummodel.cli import app


def test_the_same_command_resumes_after_kill_9(tmp_path):
    path = tmp_path / "run.ck"
    words = ["solve", "load-balancing", "--set", "users=2000", "--algorithm", "admm", "--json"]
    command = [*words, "--checkpoint", str(path)]
    with subprocess.Popen([sys.executable, "-m", "nummodel.cli", *command]) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert process.returncode < 0
    resumed, straight = (json.loads(CliRunner().invoke(app, w).stdout) for w in (command, words))
    assert resumed["status"] == "optimal"
    assert resumed["rounds"] == straight["rounds"]
    assert np.allclose(resumed["values"]["x"], straight["values"]["x"], rtol=0, atol=1e-9)

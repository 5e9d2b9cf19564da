"""Installing as a user does, into a new environment outside the checkout."""

import shutil
import sys

import pytest
from support import commands
from support.commands import REPOSITORY

pytestmark = pytest.mark.system

PROBE = "import sepfeti; print(sepfeti.__file__, sepfeti.load('beam.h5').converged)"


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    commands.run([sys.executable, "-m", "venv", folder])
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_first_example_runs_after_an_install(tmp_path, venv, source):
    def pip(*words):
        commands.run([venv / "bin/pip", "--quiet", *words], cwd=tmp_path, timeout=600)

    url = f"git+{REPOSITORY.as_uri()}".replace("://", "://localhost")  # older pips want a host after a name
    pip("uninstall", "--yes", "sepfeti")
    if source == "wheel":
        pip("wheel", "--no-deps", url)
        (wheel,) = tmp_path.glob("sepfeti-*.whl")
        pip("install", f"{wheel}[mpich]")
    else:
        pip("install", f"sepfeti[mpich] @ {url}")

    (tmp_path / "launch.py").write_text("raise SystemExit('a file of the user shadows the package')")
    user = {"cwd": tmp_path, "env": {"PATH": f"{venv}/bin:/usr/bin:/bin", "PYTHONPATH": None}}
    steps = "sepfeti example beam && mpiexec -n 3 sepfeti run beam.toml && python -m sepfeti report beam.h5 -o r.html"
    assert "on 3 processes" in commands.run(["bash", "-c", steps], **user).stdout
    place, converged = commands.run([venv / "bin/python", "-c", PROBE], **user).stdout.rsplit(maxsplit=1)
    assert place.startswith(str(venv))
    assert converged == "True"

import json
import shlex
from dataclasses import dataclass

import numpy as np
import pytest
from PIL import Image

from otvr.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def refused(self, text):
        """Whether the run ended as bad input should: code 2, and one line that has `text`."""
        return self.code == 2 and self.err.count("\n") == 1 and text in self.err


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return Run(main(shlex.split(line)), *capsys.readouterr())

    return run


@pytest.fixture(params=["in memory", "on disk"])
def either_engine(request, monkeypatch):
    """Runs a test again as if its files did not fit in memory."""
    if request.param == "on disk":
        monkeypatch.setattr("otvr.cli.restoring.needed_bytes", lambda *_: 2**60)


@pytest.fixture
def step(run):
    """A step from 0 to 1, saved as step.png. ROF with alpha 2.5 leaves plateaus of 0.1 and 0.9."""
    step = np.tile(np.repeat([0.0, 1.0], 4), (8, 1))
    Image.fromarray(np.uint8(255 * step)).save("step.png")
    return step

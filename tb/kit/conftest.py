"""Running the command in a scratch folder."""

import shlex

import pytest

from unmura.host.cli import main


@pytest.fixture
def unmura(tmp_path, monkeypatch, capsys):
    """unmura("generate ...") checks the exit status, and returns all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(arguments))
        printed = "".join(capsys.readouterr())
        assert (ended.value.code or 0) == status, printed
        return printed

    return run

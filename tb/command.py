"""Running the command in a scratch folder, as a fixture."""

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
        output, messages = capsys.readouterr()
        assert (ended.value.code or 0) == status, f"unmura {arguments}\n{output}{messages}"
        assert status != 2 or not output, f"bad input is reported on stderr alone, but this printed {output}"
        return output + messages

    return run

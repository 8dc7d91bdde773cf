import pytest

from cacheopt.cli.main import main


@pytest.fixture
def run(capsys):
    """(exit code, standard output, standard error) of the command."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run

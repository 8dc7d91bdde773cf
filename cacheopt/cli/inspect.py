"""`cacheopt inspect`."""

from cacheopt.cli import console, source


def inspect(instance: source.InstanceArgument) -> None:
    """Check an instance and show its size."""
    console.say(repr(source.load_instance(instance)))

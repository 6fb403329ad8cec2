"""The `picodec` command."""

from picodec.cli.commands import app as app
from picodec.cli.commands import main as main

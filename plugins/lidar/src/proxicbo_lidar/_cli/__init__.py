"""The commands ``proxicbo lidar ...``. These modules import nothing heavy until a command runs."""

import typer

from .ranging import range_command
from .response import response_command
from .scene import scene

app = typer.Typer(help="Single-photon lidar: scans and single traces.", no_args_is_help=True)
app.command("scene")(scene)
app.command("range")(range_command)
app.command("response")(response_command)

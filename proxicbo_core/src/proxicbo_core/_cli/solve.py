"""``proxicbo solve``."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .._base.errors import InputError
from .._base.registry import available, create


def solve(
    name: Annotated[str | None, Argument(help="Without one, the problems are listed.")] = None,
    output: Annotated[Path | None, Option("-o", "--output", help="The netCDF result.")] = None,
    option: Annotated[
        list[str] | None, Option("--option", metavar="KEY=VALUE", help="An option of the problem.")
    ] = None,
    setting: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting of the solver.")
    ] = None,
    solver: Annotated[str | None, Option(help="A registered solver.")] = None,
    search: Annotated[str | None, Option(help="A registered search.")] = None,
    particles: Annotated[int | None, Option(help="The size of the cloud.")] = None,
    seed: Annotated[int | None, Option(help="Fixes the solver's noise.")] = None,
    device: Annotated[str | None, Option(help="A PyTorch device, such as cuda.")] = None,
) -> None:
    """Solve a problem that a plugin has registered."""
    if name is None:
        print("\n".join(available("problem")) or "No installed plugin offers a problem.")
        return
    import numpy as np

    from .._base.outputs import check_netcdf, claim_files, write_outputs
    from .._base.storage import save
    from .._solve import solve as engine

    options = _parse("--option", option)
    claim_files(output, inputs=[value for value in options.values() if isinstance(value, str)])
    check_netcdf(output)
    flags = {"solver": solver, "search": search, "particles": particles, "seed": seed}
    flags["device"] = device
    given = {key: value for key, value in flags.items() if value is not None}
    settings: dict[str, Any] = _parse("--set", setting) | given
    if "problem" in settings:
        raise InputError("The problem is the command's NAME, not a setting.")
    result = engine.solve(create("problem", name, **options), **settings)
    with np.printoptions(precision=8, threshold=24, edgeitems=4):
        for variable in ("status", "objective", "n_evals", "solution"):
            print(f"{variable:<10} {result[variable].values}")
    print(f"{'seed':<10} {result.attrs['seed']}\n{result.attrs['message']}")
    write_outputs(result, (output, save))


def _parse(flag: str, pairs: list[str] | None) -> dict[str, Any]:
    parsed = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not (key and equals):
            raise InputError(f"{flag} takes KEY=VALUE, not {pair!r}.")
        parsed[key.replace("-", "_")] = _literal(text)
    return parsed


def _literal(text: str) -> Any:
    """A JSON value, also in Python's spelling, or else the text itself."""
    spelled = {"True": "true", "False": "false", "None": "null"}.get(text, text)
    for read in (json.loads, float):
        try:
            return read(spelled)
        except ValueError:
            continue
    return text

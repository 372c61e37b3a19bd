"""A file's variables, with what their names mean for photons."""

import functools
import os
from dataclasses import fields, replace

from proxicbo_standard import files

from ..._data.names import role_of
from ..._data.units import unit_in_ns


class Variable(files.Variable):
    @functools.cached_property
    def role(self) -> str | None:
        return role_of(self.label)


def list_variables(path: str | os.PathLike[str], one_column: bool = False) -> list[Variable]:
    names = files.ColumnNames(role_of, unit_in_ns, one_column)
    found = []
    for plain in files.list_variables(path, names=names):
        variable = Variable(**{field.name: getattr(plain, field.name) for field in fields(plain)})
        # The unit and scale of an array of records are those of its times.
        bare = variable.in_record and variable.role not in ("time", "pulses")
        found.append(replace(variable, attrs={}) if bare else variable)
    return found

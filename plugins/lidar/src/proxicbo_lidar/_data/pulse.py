"""The laser pulse, as the detector sees it."""

import warnings
from typing import TYPE_CHECKING, Self

from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard.labels import align

from .arguments import converted
from .shape import Shape

if TYPE_CHECKING:
    from .response import Response

_SHORTEST = 1e-5  # ns; far below what any detector resolves


class Pulse:
    """The shape of the laser pulse, as the detector sees it.

    A pulse is a probability density over time in ns. Its times count from its centroid, which is
    by default the point that a fitted delay refers to. Make one with ``gaussian``, ``emg`` or
    ``measured``. The constructor takes a table as it is, and checks nothing.

    Parameters
    ----------
    step : float
        The time between two heights, in ns.
    heights : array
        The density at evenly spaced times, on any scale.
    sigma : float
        The standard deviation in ns if the table is of a Gaussian, and 0 for any other shape.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> round(lidar.Pulse.emg(0.3, 0.4).width, 2)
    0.5
    """

    _response: "Response | None" = None

    def __init__(self, step: float, heights: Array, sigma: float = 0.0) -> None:
        self._shape = Shape(step, heights, sigma)

    @classmethod
    def _of(cls, shape: Shape, response: "Response | None" = None) -> Self:
        pulse: Self = cls.__new__(cls)
        pulse._shape, pulse._response = shape, response
        return pulse

    @classmethod
    @converted()
    def gaussian(cls, width: float) -> Self:
        """Make a Gaussian pulse.

        Parameters
        ----------
        width : float
            The standard deviation in ns, which is the full width at half maximum over 2.355.

        Returns
        -------
        Pulse
            The pulse.
        """
        return cls._of(Shape.gaussian(width))

    @classmethod
    @converted()
    def emg(cls, width: float, tail: float) -> Self:
        """Make an exponentially modified Gaussian: a Gaussian convolved with a decay.

        Parameters
        ----------
        width : float
            The standard deviation of the Gaussian, in ns.
        tail : float
            The mean of the exponential decay, in ns.

        Returns
        -------
        Pulse
            The pulse.
        """
        return cls._of(Shape.emg(width, tail))

    @classmethod
    @converted("times")
    def measured(
        cls,
        times: ArrayLike,
        response: ArrayLike,
        floor: float | None = None,
        window: tuple[float, float] | None = None,
    ) -> Self:
        """Fit a measured response as a smooth pulse over a floor.

        The pulse keeps the detail that its counts can show. Runs of empty bins count as closed,
        and a pulse that wraps around the ends of the record is joined. A table without noise is
        not smoothed. ``plot_pulse`` shows the outcome.

        Parameters
        ----------
        times : array
            The middle of each bin in ns, rising.
        response : array
            The counts in each bin, or any multiple of them.
        floor : float, optional
            The counts in a bin without the pulse. By default, the lowest level that lasts.
        window : (float, float), optional
            The first and last time to use, in ns. All the bins between count as open.

        Returns
        -------
        Pulse
            The fitted pulse, without the floor.

        Raises
        ------
        InputError
            If the record cuts off so much of the pulse that ranges would move, and neither
            ``floor`` nor ``window`` is given.
        """
        from .response import fit_response  # It needs parts of SciPy that are slow to import.

        fitted = fit_response(times, align("response", response, times), floor, window)
        if fitted.shape.width < _SHORTEST:
            doubt = f"The response is only {fitted.shape.width:.2g} ns wide."
            warnings.warn(f"{doubt} If its times are in seconds, give them in ns.", stacklevel=2)
        return cls._of(fitted.shape, fitted)

    @property
    def width(self) -> float:
        """The standard deviation of the whole pulse, in ns."""
        return self._shape.width

    @converted()
    def density(self, t: ArrayLike) -> Array:
        """Evaluate the probability density.

        Parameters
        ----------
        t : array
            Times in ns, counted from the centroid.

        Returns
        -------
        numpy.ndarray
            The density at each time, in 1/ns.
        """
        return self._shape.density(t)

    def __repr__(self) -> str:
        kind = "Gaussian" if self._shape.sigma else "tabulated"
        return f"<Pulse: {kind}, {self.width:.4g} ns RMS>"


def pulse_of(shape: Shape) -> Pulse:
    return Pulse._of(shape)  # noqa: SLF001 - the one way from a shape to its public handle


def response_of(pulse: Pulse) -> "Response | None":
    return pulse._response  # noqa: SLF001 - the one way from the public handle to its record


def possible_shapes(pulse_width: float | None, pulse: Pulse | None) -> list[Shape]:
    """The pulse; and then that with the parts of its response that stand apart. None if unknown."""
    if pulse is None and pulse_width is None:
        return []
    shape, response = choose_pulse(pulse_width, pulse), pulse and response_of(pulse)
    return [shape, response.whole] if response and response.whole else [shape]


def choose_pulse(pulse_width: float | None, pulse: Pulse | None) -> Shape:
    """The shape that the two arguments of a public call describe."""
    if pulse is None and pulse_width is None:
        raise InputError(
            "The pulse's shape is needed. Give pulse_width, the standard deviation in ns of a "
            "Gaussian; or pulse, such as Pulse.measured(times, counts)."
        )
    if pulse is not None and pulse_width is not None:
        raise InputError("Give either pulse_width, for a Gaussian pulse, or pulse; not both.")
    if pulse_width is not None:
        return Shape.gaussian(pulse_width)
    if not isinstance(pulse, Pulse):
        raise InputError("pulse must come from Pulse.gaussian, Pulse.emg or Pulse.measured.")
    return pulse._shape  # noqa: SLF001 - the one way from the public handle to its shape

from ._data.photons import Photons as Photons
from ._data.photons import StreamedScan as StreamedScan
from ._data.pulse import Pulse as Pulse
from ._data.trace import Trace as Trace
from ._files.export import export as export
from ._files.plots import plot_scene as plot_scene
from ._files.pulse_plot import plot_pulse as plot_pulse
from ._files.readers import read_photons as read_photons
from ._files.readers import read_trace as read_trace
from ._model.cramer_rao import cramer_rao as cramer_rao
from ._model.simulate import simulate as simulate
from ._model.simulate import simulate_scan as simulate_scan
from ._scene.reconstruct import reconstruct as reconstruct
from ._trace.estimate import estimate as estimate

__version__: str
from ._files.response import read_response as read_response

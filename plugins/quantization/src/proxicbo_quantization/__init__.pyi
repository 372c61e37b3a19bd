from ._encode import encode as encode
from ._encode import simulate as simulate
from ._files import read_measurement as read_measurement
from ._files import write_measurement as write_measurement
from ._measurement import Measurement as Measurement
from ._recover import recover as recover

from ._encode import Measurement as Measurement
from ._encode import encode as encode
from ._encode import simulate as simulate
from ._recover import recover as recover

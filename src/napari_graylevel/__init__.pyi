from .core.curve import Curve as Curve
from .core.errors import GraylevelError as GraylevelError
from .core.errors import ParameterError as ParameterError
from .core.errors import ReadError as ReadError
from .core.errors import WriteError as WriteError
from .core.histogram import Histogram as Histogram
from .core.histogram import histogram as histogram
from .core.threads import get_threads as get_threads
from .core.threads import set_threads as set_threads
from .io.reading import read as read
from .io.scan import Scan as Scan
from .io.writing import write as write
from .operations.catalogue import transfer_curve as transfer_curve

# The operations. From here on, scripts/generate.py writes this file.
# isort: split
from .operations.conversion import calibrate as calibrate
from .operations.conversion import convert as convert
from .operations.conversion import pseudocolor as pseudocolor
from .operations.conversion import threshold as threshold
from .operations.equalization import equalize as equalize
from .operations.equalization import match as match
from .operations.equalization import specify as specify
from .operations.intensity import curve as curve
from .operations.intensity import gamma as gamma
from .operations.intensity import linear as linear
from .operations.intensity import logarithm as logarithm
from .operations.intensity import negative as negative
from .operations.intensity import polynomial as polynomial
from .operations.intensity import sigmoid as sigmoid
from .operations.intensity import stretch as stretch
from .operations.intensity import window as window
from .operations.local_equalization import clahe as clahe

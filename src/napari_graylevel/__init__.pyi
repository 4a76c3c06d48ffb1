from .core.errors import GraylevelError as GraylevelError
from .core.errors import ParameterError as ParameterError
from .core.errors import ReadError as ReadError
from .core.errors import WriteError as WriteError
from .io.reading import read as read
from .io.scan import Scan as Scan
from .io.writing import write as write

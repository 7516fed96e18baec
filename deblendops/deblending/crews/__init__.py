"""Other crews, whose firing times nobody logged: they are found, and solved for with our shots."""

from ._lines import Crews
from ._search import LISTENING, CrewSearch

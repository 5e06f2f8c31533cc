"""The front end that needs no host: the ask/tell class `ASOC`, and the loop `minimize`.

Users import these from `asoc_plugins`.
"""

from asoc_plugins.standalone._minimize import minimize
from asoc_plugins.standalone._observations import Observation
from asoc_plugins.standalone._optimizer import ASOC, Model

"""What svzoo takes from beneath numba's public API: look here first when numba is upgraded."""

from numba.core.cgutils import get_or_insert_function
from numba.core.event import Listener, install_listener

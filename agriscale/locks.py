"""Locks for libraries that several threads of one worker must not use at once."""

import threading

# cvxpy numbers its variables with a counter that has no lock, so building a problem needs it too.
CVXPY = threading.RLock()

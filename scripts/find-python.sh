#!/bin/sh
# Prints a Python of version 3.12 or later; set PYTHON to choose one yourself.
for candidate in "$PYTHON" python3 python3.12 python3.13 python3.14 python \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        echo "$candidate"
        exit 0
    fi
done
echo "svzoo needs Python 3.12 or later. Install one, or run: make PYTHON=/path/to/python" >&2
exit 1

#!/bin/sh
# Print the path of a Python that is new enough and can make environments. PYTHON names a favourite.
pyenv_root=$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")
for candidate in "${PYTHON:-python3.12}" "$pyenv_root"/versions/3.12*/bin/python \
    python3.13 "$pyenv_root"/versions/3.13*/bin/python python3 python3.14 python; do
    "$candidate" -c '
import ensurepip, sys, venv
sys.exit(1) if sys.version_info < (3, 12) else print(sys.executable)' 2>/dev/null && exit 0
done
echo "creditbayes needs Python 3.12 or later with its venv module, and none was found." >&2
echo "Install one, or name it: make PYTHON=/path/to/python3.12" >&2
exit 1

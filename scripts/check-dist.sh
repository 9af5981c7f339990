#!/bin/sh
# Install the sdist and then the wheel outside the checkout, and run a report from each.
set -eu
root=$(pwd)
python=$(sh scripts/find-python.sh)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
"$python" -m venv "$folder/venv"
cd "$folder"
venv/bin/pip install --quiet --upgrade pip
for package in "$root"/dist/*.tar.gz "$root"/dist/*.whl; do
    venv/bin/pip uninstall --quiet --yes creditbayes 2>/dev/null
    venv/bin/pip install --quiet -c "$root/constraints.txt" "$package"
    venv/bin/creditbayes report example:simulated_grades --lgd 0.45 --asset-class corporate \
        --seed 1 -o report.html >/dev/null
    echo "$(basename "$package") works."
done

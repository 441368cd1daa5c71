"""Print a page of the reference of keys, or without an argument the keys that lack a description.

python tools/list_keys.py [model|curve|run|book|job|table]
"""

import argparse
import sys

from manual import keys
from manual.key_tables import PAGES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("page", nargs="?", choices=PAGES)
    if page := parser.parse_args().page:
        print(keys.page(page))
        sys.exit()
    missing = keys.undescribed()
    for spec, names in sorted(missing.items(), key=lambda entry: entry[0].__module__):
        print(f"{spec.__module__.replace('.', '/')}.py  {spec.__name__}: {' '.join(names)}")
    sys.exit(1 if missing else 0)

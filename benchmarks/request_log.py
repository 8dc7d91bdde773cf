"""Time and peak memory of turning a request log into rates, at two lengths with the same distinct pairs.

python benchmarks/request_log.py [--lines 10000000] [--formats table,clf,ids] [--gzip]
python benchmarks/request_log.py --log FILE
"""

import gzip
import tempfile
import time
from pathlib import Path

import numpy as np
from command import new_parser, print_table, python

SITES, ITEMS, PER_SECOND, BATCH = 10, 20_000, 200, 100_000


def write_log(path: Path, kind: str, lines: int) -> None:
    rng = np.random.default_rng(0)
    popularity = np.arange(1, ITEMS + 1) ** -0.8
    with gzip.open(path, "wt", compresslevel=1) if path.suffix == ".gz" else path.open("w") as file:
        if kind == "table":
            file.write("time,node,item,size\n")
        for low in range(0, lines, BATCH):
            count = min(BATCH, lines - low)
            moments = (1_700_000_000 + (low + np.arange(count)) / PER_SECOND).tolist()
            items = rng.choice(ITEMS, count, p=popularity / popularity.sum()).tolist()
            rows = zip(moments, rng.integers(SITES, size=count).tolist(), items, strict=True)
            if kind == "table":
                file.writelines(f"{t:.3f},site{site},object{item},{1000 + item}\n" for t, site, item in rows)
            elif kind == "clf":
                stamps = {t: time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(t)) for t in set(map(int, moments))}
                file.writelines(
                    f'192.0.2.{site} - - [{stamps[int(t)]} +0000] "GET /object/{item} HTTP/1.1" 200 '
                    f'{1000 + item} "-" "Mozilla/5.0 (X11; Linux x86_64)"\n'
                    for t, site, item in rows
                )
            else:
                file.writelines(f"{item}\n" for item in items)


def measure(label: str, path: Path) -> dict[str, object]:
    run = python("-c", "import sys, cacheopt; print(len(cacheopt.read_log(sys.argv[1])))", path)
    return {"log": label, "pairs": f"{run.json:,}", "seconds": f"{run.seconds:.1f}", "MB": f"{run.megabytes:.0f}"}


def measure_generated(kind: str, lines: int, packed: bool) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.log.gz" if packed else "site.log")
        write_log(path, kind, lines)
        return measure(f"{kind}, {lines:,} lines", path)


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--lines", type=int, default=10_000_000)
    parser.add_argument("--formats", default="table,clf,ids")
    parser.add_argument("--gzip", action="store_true")
    parser.add_argument("--log", type=Path, help="measure this log instead of generated ones")
    options = parser.parse_args()
    if options.log:
        print_table([measure(options.log.name, options.log)])
        return
    kinds, lengths = options.formats.split(","), (options.lines // 10, options.lines)
    print_table(measure_generated(kind, lines, options.gzip) for kind in kinds for lines in lengths)


if __name__ == "__main__":
    main()

"""Time and peak memory of turning a request log into rates. A table is also grouped by DuckDB, if that is installed.

python benchmarks/request_log.py [--lines 10000000] [--items 20000,1000000] [--formats table,clf,json,ids] [--gzip]
python benchmarks/request_log.py --log FILE
"""

import gzip
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from command import new_parser, print_table, python

SITES, PER_SECOND, BATCH = 10, 200, 500_000
LINES = {
    "table": "{iso},site{site},/object/{item},{size}\n",
    "clf": '192.0.2.{site} - - [{common} +0000] "GET /object/{item} HTTP/1.1" 200 {size} "-" "Mozilla/5.0 (X11)"\n',
    "json": '["time":"{iso}","remote_addr":"192.0.2.{site}","method":"GET","uri":"/object/{item}","bytes":{size}]\n',
    "ids": "{item}\n",
}
OURS = "import sys, cacheopt; print(len(cacheopt.read_log(sys.argv[1])))"
DUCKDB = """
import sys, duckdb
duckdb.execute("set enable_progress_bar = false")
query = "select node, item, count(*), max(size), min(time), max(time) from read_csv(?) group by all"
print(duckdb.execute(query, [sys.argv[1]]).to_arrow_table().num_rows)
"""


def zipf(rng: np.random.Generator, items: int, count: int, exponent: float = 0.8) -> np.ndarray:
    upto = np.cumsum(np.arange(1, items + 1) ** -exponent)
    return np.searchsorted(upto, rng.random(count) * upto[-1])


def write_log(path: Path, kind: str, lines: int, items: int) -> None:
    rng = np.random.default_rng(0)
    template = LINES[kind].replace("{", "}").split("}")
    if kind == "json":
        template = [piece.replace("[", "{").replace("]", "}") for piece in template]
    with gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file:
        file.write(b"time,node,item,size\n" * (kind == "table"))
        for low in range(0, lines, BATCH):
            item = zipf(rng, items, count := min(BATCH, lines - low))
            ms = 1_700_000_000_000 + (low + np.arange(count)) * 1000 // PER_SECOND
            fields = {"site": rng.integers(SITES, size=count), "item": item, "size": 1000 + item}
            fields["iso"] = pa.array(ms, pa.timestamp("ms"))
            fields["common"] = pc.strftime(pa.array(ms // 1000, pa.timestamp("s")), "%d/%b/%Y:%H:%M:%S")
            pieces = [pa.array(fields[p]).cast(pa.string()) if n % 2 else p for n, p in enumerate(template)]
            file.write("".join(pc.binary_join_element_wise(*pieces, "").to_pylist()).encode())


def measure(label: str, path: Path, is_table: bool) -> dict[str, object]:
    run = python("-c", OURS, path)
    row = {"log": label, "pairs": f"{run.json:,}", "seconds": f"{run.seconds:.1f}", "MB": f"{run.megabytes:.0f}"}
    if not (is_table and find_spec("duckdb")):
        return row | dict.fromkeys(("DuckDB, seconds", "DuckDB, MB", "ratio"), "–")
    other = python("-c", DUCKDB, path)
    assert other.json == run.json
    figures = {"DuckDB, seconds": f"{other.seconds:.1f}", "DuckDB, MB": f"{other.megabytes:.0f}"}
    return row | figures | {"ratio": f"{run.seconds / other.seconds:.2f}"}


def measure_generated(kind: str, lines: int, items: int, packed: bool) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.log.gz" if packed else "site.log")
        # In a process of its own: a child's peak memory starts from its parent's.
        python(__file__, "--write", path, "--formats", kind, "--lines", lines, "--items", items)
        return measure(f"{kind}, {items:,} items", path, kind == "table")


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--lines", type=int, default=10_000_000)
    parser.add_argument("--items", default="20000,1000000")
    parser.add_argument("--formats", default=",".join(LINES))
    parser.add_argument("--gzip", action="store_true")
    parser.add_argument("--log", type=Path, help="measure this log instead of generated ones")
    parser.add_argument("--write", type=Path, help="only write one generated log here")
    options = parser.parse_args()
    kinds, sizes = options.formats.split(","), list(map(int, options.items.split(",")))
    if options.write:
        write_log(options.write, kinds[0], options.lines, sizes[0])
    elif options.log:
        print_table([measure(options.log.name, options.log, False)])
    else:
        print_table(measure_generated(kind, options.lines, items, options.gzip) for kind in kinds for items in sizes)


if __name__ == "__main__":
    main()

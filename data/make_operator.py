"""Write the made-up operator's map, logs and spreadsheet: python data/make_operator.py data/operator"""

import sys
from pathlib import Path

import numpy as np

TOWNS = {
    "Frankfurt": (8.68, 50.11),
    "Amsterdam": (4.90, 52.37),
    "Paris": (2.35, 48.86),
    "Zürich": (8.54, 47.38),
    "Milan": (9.19, 45.46),
    "Madrid": (-3.70, 40.42),
    "Lisbon": (-9.14, 38.72),
}
LINKS = [(0, 1), (0, 2), (0, 2), (0, 3), (1, 2), (3, 4), (2, 5), (4, 5), (5, 6)]  # two lines to Paris
LOGGED = {"Amsterdam": 150, "Lisbon": 100, "Madrid": 200, "Milan": 150}  # requests in one hour
VIDEOS = 40


def network() -> str:
    lines = ["graph ["]
    for number, (town, (longitude, latitude)) in enumerate(TOWNS.items()):
        lines.append(f'  node [ id {number} label "{town}" Longitude {longitude} Latitude {latitude} ]')
    lines += [f'  edge [ source {one} target {other} capacity "10 Gbit/s" ]' for one, other in LINKS]
    return "\n".join([*lines, "]", ""])


def log(requests: int, sizes: np.ndarray, rng: np.random.Generator) -> str:
    popularity = 1 / np.arange(1, VIDEOS + 1)
    videos = rng.choice(VIDEOS, requests, p=popularity / popularity.sum())
    return "".join(
        f"192.0.2.{rng.integers(1, 255)} - - [02/Mar/2026:20:{second // 60:02}:{second % 60:02} +0100] "
        f'"GET /video/{video + 1:02}.mp4 HTTP/1.1" 200 {sizes[video] * 10**6}\n'
        for second, video in zip(np.sort(rng.integers(3600, size=requests)), videos, strict=True)
    )


def spreadsheet(sizes: np.ndarray) -> str:
    rows = [
        f"{town};Film {video + 1};{requests / 8 / (video + 1):.1f};{sizes[video]}".replace(".", ",")
        for town, requests in LOGGED.items()
        for video in range(8)
    ]
    return "\n".join(["Evening forecast;;;", "Node;Item;Rate (per hour);Size (MB)", *rows, ""])


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    sizes = rng.integers(200, 1500, VIDEOS)
    files = {"network.gml": network(), "forecast.csv": spreadsheet(sizes)}
    files |= {f"logs/{town.lower()}.log": log(requests, sizes, rng) for town, requests in LOGGED.items()}
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

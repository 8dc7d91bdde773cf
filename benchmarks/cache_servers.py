"""Real caches on the loopback, for real_caches.py: Debian's nginx and Varnish, in front of an origin in Python."""

import os
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

LOOPBACK = "127.0.0.1"
START_SECONDS = 60  # Varnish first compiles its configuration
# The cache manager of nginx evicts only when it wakes: after ten seconds, or when an entry is due to lapse. A second
# zone, whose one entry always is, keeps it awake. A run of a minute would otherwise overfill the cache all the time.
MANAGER_SLEEP = 10.0
NGINX_CONFIGURATION = """
daemon off;
{user}
pid nginx.pid;
events {{ }}
http {{
    log_format with_status '$remote_addr - - [$time_local] "$request" $status $body_bytes_sent $upstream_cache_status';
    access_log {log} with_status;
    {temporary}
    proxy_cache_path objects keys_zone=objects:10m max_size={room} inactive=1h manager_files=100000;
    proxy_cache_path pulse keys_zone=pulse:64k inactive=1s;
    keepalive_requests 10000000;
    upstream above {{ server {loopback}:{above}; keepalive 2; }}
    server {{
        listen {loopback}:{port};
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        location / {{ mirror /pulse; proxy_cache objects; proxy_pass http://above; }}
        location = /pulse {{
            internal;
            proxy_cache pulse;
            proxy_cache_key pulse;
            proxy_pass http://{loopback}:{origin}/pulse;
        }}
    }}
}}
"""
VARNISH_CONFIGURATION = """
vcl 4.1;
backend above {{ .host = "{loopback}"; .port = "{above}"; }}
sub vcl_recv {{ set req.http.host = "tier.example"; }}
"""
VARNISH_LOG = '%h - - %t "%m %U %H" %s %b %{Varnish:hitmiss}x'
# Every hit counts for LRU, nothing stale is served, and short-lived objects take room like the others.
VARNISH_PARAMETERS = ("lru_interval=0", "default_grace=0", "shortlived=0", "timeout_idle=300", "thread_pools=1")


class Resource(NamedTuple):
    size: int
    cache_control: str


@dataclass(frozen=True)
class Cache:
    name: str
    software: str  # nginx or varnish
    room: int  # bytes
    above: str  # the node that it fetches from


def program(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    if found is None:
        raise SystemExit(f"{name} is not installed; on Debian: apt-get install nginx-light varnish")
    return found


@contextmanager
def tier(caches: list[Cache], resources: Mapping[str, Resource], logs: Path, work: Path) -> Iterator[dict[str, int]]:
    """The port of each node. A cache comes after the one above it, and writes logs/NAME.log."""
    with ExitStack() as stack:
        ports = {"origin": stack.enter_context(_origin(resources))}
        for cache in caches:
            home, ports[cache.name] = work / cache.name, _unused_port()
            home.mkdir()
            start = _start_nginx if cache.software == "nginx" else _start_varnish
            start(stack, cache, ports, home, logs / f"{cache.name}.log")
        time.sleep(MANAGER_SLEEP - 1)
        yield ports
        time.sleep(2)  # varnishncsa writes when it is idle


@contextmanager
def _origin(resources: Mapping[str, Resource]) -> Iterator[int]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            size, cache_control = resources.get(self.path, Resource(1, "max-age=3600"))
            self.send_response(200)
            self.send_header("Cache-Control", cache_control)
            self.send_header("Content-Length", str(size))
            self.end_headers()
            self.wfile.write(bytes(size))

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def _start_nginx(stack: ExitStack, cache: Cache, ports: dict[str, int], home: Path, log: Path) -> None:
    text = NGINX_CONFIGURATION.format(
        user="user root;" if os.geteuid() == 0 else "",  # its workers have to reach a private folder
        temporary=" ".join(f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")),
        log=log,
        room=cache.room,
        loopback=LOOPBACK,
        port=ports[cache.name],
        above=ports[cache.above],
        origin=ports["origin"],
    )
    (home / "nginx.conf").write_text(text)
    command = [program("nginx"), "-p", f"{home}/", "-c", "nginx.conf", "-e", "stderr"]
    _await_port(ports[cache.name], stack.enter_context(_process(command, home)), home)


def _start_varnish(stack: ExitStack, cache: Cache, ports: dict[str, int], home: Path, log: Path) -> None:
    (home / "default.vcl").write_text(VARNISH_CONFIGURATION.format(loopback=LOOPBACK, above=ports[cache.above]))
    state = ["-n", str(home / "state")]
    command = [program("varnishd"), "-F", *state, "-f", str(home / "default.vcl"), "-j", "none", "-T", "none"]
    command += ["-a", f"{LOOPBACK}:{ports[cache.name]}", "-s", f"malloc,{cache.room}"]
    command += [word for parameter in VARNISH_PARAMETERS for word in ("-p", parameter)]
    _await_port(ports[cache.name], stack.enter_context(_process(command, home)), home)
    stack.enter_context(_process([program("varnishncsa"), *state, "-F", VARNISH_LOG, "-w", str(log)], home))


@contextmanager
def _process(command: list[str], home: Path) -> Iterator[subprocess.Popen[bytes]]:
    with (home / "output").open("ab") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            yield process
        finally:
            process.terminate()


def _unused_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _await_port(port: int, process: subprocess.Popen[bytes], home: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex((LOOPBACK, port)) == 0:
                return
        time.sleep(0.05)
    raise SystemExit(f"{home.name} did not start:\n{(home / 'output').read_text()}")

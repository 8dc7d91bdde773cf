"""The known formats of request logs: how each is recognised, and which of its fields is which of ours.

Ours are item, host and query, which make the item's name; node; time and date; size, of the item, and sent, of one
response; status and method, which filter; and repeats, for a line that stands for several requests.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    fields: dict[str, str] = field(default_factory=dict)  # ours → its names between spaces, the best first
    pattern: str = ""  # of a line, in the syntax that RE2 and Python share. Its groups are named as ours are
    sign: str = ""  # a pattern that some line has to match too
    header: str = ""  # of a table that is published without one; then `sign` has to match nearly all lines
    marks: str = ""  # the columns by which a table or JSON is known

    @property
    def is_common(self) -> bool:
        """Common Log Format, or one that adds to it."""
        return self.pattern.endswith(_COMMON)


_SYSLOG = r"(?:(?:<\d+>\d? ?)?(?:\d{4}-\S+|[A-Z][a-z]{2} +\d+ \d\d:\d\d:\d\d) (?P<logger>\S+) (?:\S+:|\S+ \S+ \S+ -) )?"
_STAMP = r"\[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]*)\]"
# What is no request line, such as "-" or a TLS handshake, leaves the method empty.
_REQUEST = r'"(?:(?P<method>[A-Z]+) (?P<item>[^ ]+)(?: HTTP/[\d.]+)?|(?:[^"\\ ]|\\.)*)"'
_COMMON = rf"{_STAMP} {_REQUEST} (?P<status>\d{{3}}) (?P<size>\d{{1,18}}|-)(?: |$)"
_SERVED = r"(?P<host>[\w.-]*[A-Za-z][\w.-]*(?::\d+)?) [\w:.-]*[:.][\w:.-]* \S+ \S+ "
_ISO = r"(?P<time>\d{4}-\d\d-\d\dT[\d:.]+Z)"

LINES = (
    Format(
        "vhost", "Combined Log Format with a virtual host", pattern=rf"^{_SYSLOG}(?:{_SERVED}|.*? ){_COMMON}",
        sign=rf"^{_SYSLOG}{_SERVED}\[",
    ),
    Format(
        "syslog", "Common or Combined Log Format behind a syslog prefix", pattern=rf"^{_SYSLOG}.*? {_COMMON}",
        sign=rf"^{_SYSLOG[:-1]}",
    ),
    Format("clf", "Common or Combined Log Format", pattern=rf"^[^\[]*{_COMMON}"),
    Format(
        "squid", "Squid's format",
        pattern=rf"^{_SYSLOG} *(?P<time>\d{{9,10}}\.\d+) +-?\d+ \S+ (?P<result>[A-Z_]+)/(?P<status>\d{{3}}) "
        r"(?P<size>\d+) (?P<method>\S+) (?P<item>\S+)",
    ),
    Format(
        "s3", "the format of S3 access logs",
        pattern=rf"^\S+ (?P<host>\S+) {_STAMP} \S+ \S+ \S+ (?P<method>\S+) (?P<item>\S+) "
        r'(?:"[^"]*"|-) (?P<status>\d{3}|-) \S+ (?P<sent>\d+|-) (?P<size>\d+|-)(?: |$)',
    ),
    Format(
        "elb", "the format of Elastic Load Balancing",
        pattern=rf"^(?:\w+ )?{_ISO} (?P<balancer>\S+) \S+ \S+ \S+ \S+ \S+ (?P<status>\d{{3}}|-) \S+ \d+ (?P<size>\d+) "
        r'"(?P<method>\S+) (?P<item>\S+)',
    ),
    Format(
        "haproxy", "HAProxy's HTTP format",
        pattern=rf"^{_SYSLOG}(?:\S+ )+?{_STAMP} (?P<frontend>\S+) (?P<backend>[^ /]+)/\S+ [-+\d/]+ (?P<status>-?\d+) "
        r'\+?(?P<size>\d+) \S+ \S+ \S+ \S+ \S+ (?:\{[^}]*\} )*"(?:(?P<method>[A-Z]+) (?P<item>[^ "]+))?',
    ),
    Format(
        "envoy", "Envoy's format",
        pattern=rf"^\[{_ISO}\] {_REQUEST} (?P<status>\d+) \S+ (?:\S+ \S+ \"[^\"]*\" )?\d+ (?P<size>\d+) \S+ \S+ "
        r'"[^"]*" "[^"]*" "[^"]*" "(?P<host>[^"]*)"',
    ),
)  # fmt: skip

HEADERLESS = (
    Format(
        "twitter", "Twitter's cache trace", {"item": "key", "time": "time", "size": "value_size", "method": "op"},
        sign=r"^\d+,[^,]+,\d+,\d+,\d+,(?:gets?|set|add|replace|cas|append|prepend|delete|incr|decr),\d+$",
        header="time,key,key_size,value_size,client,op,ttl",
    ),
    Format(
        "msr", "an MSR Cambridge trace", {"item": "offset", "time": "time", "size": "size", "method": "op"},
        sign=r"^\d{18},\w+,\d+,(?:Read|Write),\d+,\d+,\d+$",
        header="time,server,disk,op,offset,size,latency",
    ),
)  # fmt: skip

W3C = Format(
    "w3c", "the W3C extended format",
    {
        "item": "cs-uri-stem cs-uri", "query": "cs-uri-query", "host": "cs(Host) cs-host x-host-header",
        "node": "x-edge-location", "date": "date", "time": "time timestamp", "size": "sc-bytes bytes",
        "status": "sc-status", "method": "cs-method",
    },
    marks="cs-uri-stem",
)  # fmt: skip

NAMED = (
    W3C,
    Format(
        "caddy", "Caddy's JSON",
        {
            "item": "request.uri", "host": "request.host", "time": "ts", "size": "size", "status": "status",
            "method": "request.method",
        },
        marks="request.uri ts",
    ),
    Format(
        "traefik", "Traefik's JSON",
        {
            "item": "RequestPath", "host": "RequestHost", "time": "StartUTC StartLocal time",
            "size": "DownstreamContentSize", "status": "DownstreamStatus", "method": "RequestMethod",
        },
        marks="RequestPath DownstreamStatus",
    ),
    Format(
        "cloudflare", "Cloudflare's request log",
        {
            "item": "ClientRequestURI", "host": "ClientRequestHost", "node": "EdgeColoCode",
            "time": "EdgeStartTimestamp EdgeEndTimestamp", "size": "EdgeResponseBodyBytes EdgeResponseBytes",
            "status": "EdgeResponseStatus", "method": "ClientRequestMethod",
        },
        marks="ClientRequestURI",
    ),
    Format(
        "meta-cdn", "Meta's CDN trace",
        {"item": "cacheKey", "time": "timestamp", "size": "objectSize", "sent": "responseSize", "method": ""},
        marks="cacheKey objectSize responseSize",
    ),
    Format(
        "meta-kv", "Meta's key-value trace",
        {"item": "key", "time": "op_time", "size": "size", "method": "op", "repeats": "op_count"},
        marks="key op op_count",
    ),
    Format(
        "wikimedia", "Wikimedia's CDN trace",
        {"item": "hashed_path_query hashed_host_path_query", "time": "relative_unix", "size": "response_size"},
        marks="relative_unix",
    ),
)  # fmt: skip

# For any other table or JSON, after the headers of `schemas.LOG`: the variables of nginx and Varnish, the Elastic
# Common Schema, Google Cloud's httpRequest, and what people call their columns.
COMMON_NAMES = {
    "item": "request_uri request_url req_url request_path url.original url.path httpRequest.requestUrl request.url "
    "request.uri request.path req.url cache_key request request_line",
    "query": "query_string args url.query",
    "host": "http_host vhost virtual_host request_host server_name url.domain request.host",
    "time": "msec time_iso8601 time_local @timestamp request_timestamp start_time",
    "date": "date day",
    "size": "body_bytes_sent response_bytes response_size resp_bytes response_body_size http.response.body.bytes "
    "httpRequest.responseSize response.size response.bytes",
    "status": "status_code http_status response_status response_code resp_status http.response.status_code "
    "httpRequest.status response.status res.statusCode response",
    "method": "request_method http_method req_method verb http.request.method httpRequest.requestMethod "
    "request.method req.method op operation",
}
BINARY = {  # the fields of a record, as NumPy names their types
    "oracleGeneral": [("time", "<u4"), ("item", "<u8"), ("size", "<u4"), ("next", "<i8")],
    "int32be": [("item", ">i4")],
}
FORMATS = ("auto", "table", "json", "parquet", "ids", *(known.name for known in (*LINES, *HEADERLESS, W3C)), *BINARY)

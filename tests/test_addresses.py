"""Signed addresses, from a server on loopback that can refuse, hang up and stall."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
from imagery import clouds, read, series, write
from osgeo import gdal

import scanmend
from scanmend.core.addresses import without_secrets

# A process of its own, since older GDALs hold Python's lock while they wait. The file "mood" says how it behaves.
SERVER = r"""
import re, time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        file, mood = Path(self.path[1:].partition("?")[0]), Path("mood").read_text()
        if "sig=SECRET" not in self.path or not file.is_file():
            return self.send_error(403 if file.is_file() else 404)
        whole = file.read_bytes()
        wanted = re.search(r"(\d+)-(\d+)", self.headers.get("Range", ""))
        first, last = (int(wanted[1]), min(int(wanted[2]), len(whole) - 1)) if wanted else (0, len(whole) - 1)
        if self.command == "GET" and mood and (first or not wanted):
            Path("mood").write_text("")
            return time.sleep(60 * (mood == "stall"))
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(last - first + 1))
        self.send_header("Content-Range", f"bytes {first}-{last}/{len(whole)}")
        self.end_headers()
        self.wfile.write(whole[first : last + 1] * (self.command == "GET"))
    do_HEAD = do_GET

server = ThreadingHTTPServer(("127.0.0.1", 0), Files)
print(server.server_port, flush=True)
server.serve_forever()
"""
DATES = ["2001-06-01", "2002-06-01", "2003-06-01"]


@pytest.fixture(params=["", "/vsicurl/"])
def address(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    cube = series(3)
    cube[clouds(cube.shape, share=0.05)] = np.nan
    for date, image in zip(DATES, cube):
        write(f"{date}.tif", image[None], np.nan)
    Path("mood").write_text("")
    with subprocess.Popen([sys.executable, "-c", SERVER], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        host = f"{request.param}http://me:SECRET@127.0.0.1:{int(server.stdout.readline())}"
        yield lambda date, token="SECRET": f"{host}/{date}.tif?X-Amz-Date=20260101T000000Z&sig={token}"
        server.kill()


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("https://me:p%40ss@host/a.tif?sig=x/y.z; check it.", "https://host/a.tif; check it."),
        ('NETCDF:"/vsicurl/https://host/a.nc?sig=x":sst', 'NETCDF:"/vsicurl/https://host/a.nc":sst'),
        ("/vsizip/{/vsicurl/http://host/a.zip?s=x}/b.tif", "/vsizip/{/vsicurl/http://host/a.zip}/b.tif"),
        (f"/vsicurl?header.Key=x&url={quote('http://host/a.tif?s=x', '')}", "/vsicurl/http://host/a.tif"),
        ("what?/me@home/a.tif", "what?/me@home/a.tif"),
    ],
)
def test_only_secrets_are_removed(text, public):
    assert without_secrets(text) == public


def test_no_secret_is_written_down(address):
    report = scanmend.fill_series([*map(address, DATES)], "out/", report="r.json", html="r.html")
    assert [each["date"] for each in report["dates"]] == DATES
    assert sorted(path.stem for path in Path("out").iterdir()) == DATES
    assert "SECRET" not in json.dumps(report)
    assert not any(b"SECRET" in path.read_bytes() for path in [*Path("out").iterdir(), *Path().glob("r.*")])
    assert gdal.GetConfigOption("GDAL_HTTP_MAX_RETRY") is None


def test_a_refusal_is_named_and_a_batch_resumes_with_a_fresh_token(address):
    first = scanmend.batch("repair", [address(DATES[0]), address(DATES[1], "OLD")], "out", method="linear")
    assert "403" in first["files"][1]["error"]
    assert not re.search("SECRET|OLD", json.dumps(first))
    second = scanmend.batch("repair", [address(date, "SECRET2") for date in DATES[:2]], "out", method="linear")
    assert [each["status"] for each in second["files"]] == ["skipped", "done"]


def test_a_dropped_connection_is_tried_again(address):
    Path("mood").write_text("hang up")
    scanmend.repair(address(DATES[0]), "there.tif", method="linear")
    assert Path("mood").read_text() == ""
    scanmend.repair(f"{DATES[0]}.tif", "here.tif", method="linear")
    np.testing.assert_array_equal(read("there.tif"), read("here.tif"))


def test_cancel_does_not_wait_for_a_stalled_server(address, linked):
    Path("mood").write_text("stall")
    command = [sys.executable, "-m", "scanmend", "repair", address(DATES[0]), "out.tif"]
    with subprocess.Popen(command, env=linked | {"no_proxy": "127.0.0.1", "GDAL_HTTP_LOW_SPEED_TIME": "600"}) as run:
        while run.poll() is None and Path("mood").read_text():
            time.sleep(0.05)
        run.terminate()
        assert run.wait(40) == 130  # the server stalls for a minute
    assert not list(Path().glob("*out*"))

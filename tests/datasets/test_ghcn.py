"""Downloads, from a server on the loopback interface."""

import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from maxstable import DataWarning, InputError
from maxstable.datasets import fetch_ghcn, fetch_phoenix, ghcn

STATION, PHOENIX = "USC00990001", "USW00023183"
ADDRESS = f"/all/{STATION}.dly"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        body = self.server.files.get(self.path)
        mishap = self.server.mishaps.pop(0) if self.server.mishaps and self.path == ADDRESS else ""
        if mishap == "silence":
            self.server.finished.wait(10)
        elif body is None or mishap == "busy":
            self.send_error(503 if body else 404)
        else:
            body = b"<html>Sign in</html>\n" if mishap == "portal" else body.encode()
            self.send_response(200)
            if mishap != "no length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:100] if mishap == "cut" else body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(month_line, station_line, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda seconds: None)  # The pause between retries.
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.requests, server.mishaps, server.finished = [], [], threading.Event()
        server.files = {
            "/ghcnd-stations.txt": station_line(PHOENIX, 33, -112) + station_line(STATION, 40, -99),
            ADDRESS: month_line(STATION, 200007, "TMAX", {1: 356}),
            f"/all/{PHOENIX}.dly": month_line(PHOENIX, 200007, "TMAX", {1: 461, 2: (600, " X0")})
            + month_line(PHOENIX, 201107, "TMAX", {1: 478})
            + month_line(PHOENIX, 200007, "PRCP", {1: 0}),
        }
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_files_are_downloaded_once(server, tmp_path):
    for _ in range(2):
        data = fetch_ghcn([STATION], tmp_path / "cache", units="F", base_url=server.url)
        assert data.daily.to_dict("list") == {STATION: [96]}
        assert data.daily.attrs["units"] == "F"
        assert data.sites[["lon", "lat"]].to_dict("index") == {STATION: {"lon": -99, "lat": 40}}
    assert server.requests == ["/ghcnd-stations.txt", ADDRESS]


@pytest.mark.parametrize("mishap", ["busy", "cut", "portal", "silence"])
def test_a_failed_download_leaves_nothing_and_is_retried(server, tmp_path, monkeypatch, mishap):
    monkeypatch.setattr(ghcn, "_TIMEOUT_SECONDS", 0.25)
    server.mishaps = [mishap] * 5
    with pytest.raises(OSError, match=f"Cannot download .*{ADDRESS}"):
        fetch_ghcn(STATION, tmp_path, base_url=server.url)
    assert [path.name for path in tmp_path.iterdir()] == ["ghcnd-stations.txt"]
    assert fetch_ghcn(STATION, tmp_path, base_url=server.url).daily.iat[0, 0] == 35.6


def test_a_folder_that_holds_the_files_needs_no_network(server, write, tmp_path, monkeypatch):
    write(server.files["/ghcnd-stations.txt"], "ghcn/ghcnd-stations.txt")
    write(f"{STATION},20000701,TMAX,300,,,6,\n", f"ghcn/{STATION}.csv")
    monkeypatch.setenv("MAXSTABLE_DATA", str(tmp_path))
    assert fetch_ghcn(STATION, base_url=server.url).daily.iat[0, 0] == 30
    assert server.requests == []


def test_stations_are_checked_before_they_are_asked_for(server, tmp_path):
    with pytest.raises(InputError, match="11 characters"):
        fetch_ghcn("Phoenix", tmp_path, base_url=server.url)
    with pytest.raises(
        InputError, match=f"'USC00990002' is not in .*nearest names are '{STATION}'"
    ):
        fetch_ghcn("USC00990002", tmp_path, base_url=server.url)
    assert server.requests == ["/ghcnd-stations.txt"]


def test_a_station_without_the_element_keeps_its_column(server, tmp_path):
    with pytest.warns(DataWarning, match=f"{STATION}.dly has no PRCP"):
        data = fetch_ghcn([STATION, PHOENIX], tmp_path, element="PRCP", base_url=server.url)
    assert data.daily.count().to_dict() == {STATION: 0, PHOENIX: 1}


def test_phoenix_is_in_whole_degrees_and_ends_in_2010(server, tmp_path):
    assert fetch_phoenix(tmp_path, base_url=server.url).maxima.to_dict() == {PHOENIX: {2000: 115}}


def test_a_file_that_is_not_there_is_asked_for_once(server, tmp_path):
    del server.files[ADDRESS]
    with pytest.raises(OSError, match="404"):
        fetch_ghcn(STATION, tmp_path, base_url=server.url)
    assert server.requests.count(ADDRESS) == 1


def test_an_old_file_warns_and_is_replaced_only_by_a_whole_one(server, tmp_path, month_line):
    def highest(**options):
        return fetch_ghcn(STATION, tmp_path, base_url=server.url, **options).daily.iat[0, 0]

    highest()
    then = time.time() - 400.5 * 86_400
    os.utime(tmp_path / f"{STATION}.dly", (then, then))
    server.files[ADDRESS] = month_line(STATION, 200007, "TMAX", {1: 300})
    server.mishaps = ["cut"] * 4
    with pytest.raises(OSError, match="Cannot download"):
        highest(refresh=True)
    with pytest.warns(DataWarning, match="400 days old.*refresh=True"):
        assert highest() == 35.6
    assert highest(refresh=True) == highest() == 30


@pytest.mark.skipif(os.name != "posix", reason="Only POSIX has a umask")
def test_a_download_follows_the_umask(server, tmp_path):
    before = os.umask(0o027)
    try:
        fetch_ghcn(STATION, tmp_path, base_url=server.url)
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o640}


def test_a_response_of_unknown_length_is_not_kept(server, tmp_path):
    server.mishaps = ["no length"]
    with pytest.raises(OSError, match="gives no length"):
        fetch_ghcn(STATION, tmp_path, base_url=server.url)
    assert [path.name for path in tmp_path.iterdir()] == ["ghcnd-stations.txt"]


def test_a_download_shows_progress_in_a_terminal(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr("maxstable.datasets.ghcn._CHUNK_BYTES", 100)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    fetch_ghcn(STATION, tmp_path, base_url=server.url)
    shown = capsys.readouterr().err
    assert all(label in shown for label in ("ghcnd-stations.txt", f"{STATION}.dly"))
    assert (tmp_path / f"{STATION}.dly").read_text() == server.files[ADDRESS]

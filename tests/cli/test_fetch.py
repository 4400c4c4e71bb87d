"""Downloads, from a local server that stands for the publishers."""

import bz2
import gzip
import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from hessbench.data.intake import resolve
from hessbench.local import fetch
from support.needs import real_data

CONTENT = b"1 1:1\n-1 2:1\n" * 50


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """What the server has, by path: the content, or (the content, a stated length)."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            found = files.get(self.path, b"")
            content, length = found if isinstance(found, tuple) else (found, len(found))
            self.send_response(200 if content else 404)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(content)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("HESSBENCH_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("HESSBENCH_CACHE_DIR", str(tmp_path / "cache"))
        known = fetch.PUBLISHED["ijcnn1"]._replace(sha256=hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setitem(fetch.PUBLISHED, "ijcnn1", known)
        yield files
        server.shutdown()


@pytest.fixture
def data_folder(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    monkeypatch.setenv("HESSBENCH_DATA_DIR", str(tmp_path / "own"))
    return tmp_path / "own"


def test_a_download_is_checked_and_kept(hessbench, files, data_folder):
    files["/ijcnn1.bz2"] = bz2.compress(CONTENT)
    first = json.loads(hessbench("datasets", "fetch", "ijcnn1", "--json").stdout)
    assert (first["downloaded"], first["verified"]) == (True, True)
    files.clear()
    assert hessbench("datasets", "fetch", "ijcnn1").stdout.strip() == first["path"]
    assert fetch.unpacked_sha256(fetch.find_data_file("ijcnn1")) == hashlib.sha256(CONTENT).hexdigest()


def test_mnists_test_images_are_found_again_under_their_own_name(hessbench, files, data_folder):
    files["/mnist.t.bz2"] = bz2.compress(CONTENT)
    hessbench("datasets", "fetch", "mnist-10k")
    assert resolve("mnist-10k").info.rows == 100
    assert fetch.find_data_file("mnist") is None


@pytest.mark.parametrize(
    ("name", "served", "code", "message"),
    [
        ("ijcnn1", {"/ijcnn1.bz2": bz2.compress(CONTENT + b"1\n")}, 1, "checksum"),
        ("a9a", {"/a9a": b"<html>Log in first</html>"}, 1, "web page"),
        ("a9a", {"/a9a": (CONTENT, 9999)}, 3, "Cannot download"),
        ("a9a", {}, 3, "status 404"),
        ("iris", {}, 2, "there are mushrooms"),
    ],
)
def test_a_bad_download_leaves_nothing(hessbench, files, data_folder, tmp_path, name, served, code, message):
    files |= served
    assert message in hessbench("datasets", "fetch", name, code=code).stderr
    assert not list(tmp_path.glob("cache/data/*"))


def test_a_file_in_the_data_folder_is_used_instead(hessbench, data_folder):
    (data_folder / "w8a.gz").write_bytes(gzip.compress(CONTENT))
    result = hessbench("datasets", "fetch", "w8a")
    assert result.stdout.strip() == str(data_folder / "w8a.gz")
    assert "does not have the checksum" in result.stderr


def test_a_sample_goes_by_its_own_name_until_the_whole_is_fetched(files, data_folder):
    (data_folder / "HIGGS-15k.bz2").write_bytes(bz2.compress(CONTENT))
    assert fetch.fetch("higgs") == fetch.Fetched("HIGGS-15k", data_folder / "HIGGS-15k.bz2", is_sample=True)
    files["/HIGGS.csv.gz"] = gzip.compress(b"1.000e+00,8.692e-01,-6.350e-01\n0.000e+00,9.075e-01,3.291e-01\n")
    assert fetch.fetch("higgs", force=True).downloaded
    assert not fetch.fetch("higgs").is_sample
    assert resolve("higgs").labels.tolist() == [1, 0]


def test_the_checksum_of_the_published_mushrooms():
    assert real_data("mushrooms.bz2").exists()
    assert fetch.fetch("mushrooms").verified

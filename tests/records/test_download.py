"""Downloads, from a mirror on the loopback interface."""

import numpy as np
import pytest
import wfdb
import xarray as xr
from mirror import Mirror

from beatstack.errors import BeatstackError, RecordError, TransientError, UsageError
from beatstack.records import physionet


class Client:
    def __init__(self, mirror, cache):
        self.mirror, self.cache = mirror, cache
        self._where = {"base_url": mirror.base_url, "cache": cache, "retries": 2}

    def names(self, below=""):
        return dict(physionet.list_records(self.mirror.spec + below, **self._where))

    def fetch(self, name, below=""):
        files = physionet.fetch_record(
            self.mirror.spec + below, name, annotations="atr", **self._where
        )
        return [file.name for file in files]

    def cached(self):
        return {path.name for path in self.cache.rglob("*") if path.is_file()}

    def next_run(self):
        self.mirror.requests.clear()
        physionet._unsaved.clear()
        for function in vars(physionet).values():
            if hasattr(function, "cache_clear"):
                function.cache_clear()


@pytest.fixture
def client(tmp_path, ecg, monkeypatch):
    """A database of `a` with labels, `b` in two signal files, and `p01/c` in segments."""
    monkeypatch.setattr(physionet, "FIRST_WAIT_S", 0)
    folder = tmp_path / "served"
    (folder / "p01").mkdir(parents=True)
    for name in ("a.dat", "b.dat", "b.xyz", "p01/c_1.dat"):
        np.round(ecg * 1000).astype("<i2").tofile(folder / name)
    signal = "16 1000 16 0 0 0 0"
    for name, text in {
        "RECORDS": "a\nb\np01/\n",
        "a.hea": f"a 1 500\na.dat {signal} II\n",
        "b.hea": f"b 2 500\nb.dat {signal} II\nb.xyz {signal} vx\n",
        "p01/RECORDS": "c\n",
        "p01/c.hea": "c/2 1 500\nc_1 4000\n~ 50\n",
        "p01/c_1.hea": f"c_1 1 500\nc_1.dat {signal} II\n",
    }.items():
        (folder / name).write_text(text)
    wfdb.wrann("a", "atr", np.array([250]), ["N"], write_dir=folder)
    with Mirror(folder, version="1.0") as mirror:
        client = Client(mirror, tmp_path / "cache")
        client.next_run()
        yield client


def test_a_download_reads_as_the_local_files_do(client, load):
    records = client.names()
    assert list(records) == ["a", "b", "p01/c"]
    assert not client.cache.exists()
    assert client.fetch("a") == ["a.hea", "a.dat", "a.atr"]
    assert client.fetch("b") == ["b.hea", "b.dat", "b.xyz"]
    assert client.fetch("p01/c") == ["c.hea", "c_1.hea", "c_1.dat"]
    for name, path in records.items():
        xr.testing.assert_identical(load(path), load(client.mirror.folder / name))


@pytest.mark.parametrize("below", ["", "/b", "/p01", "/p01/c"])
def test_what_is_cached_is_listed_and_fetched_with_the_server_down(below, client):
    records = client.names(below)
    files = [client.fetch(name, below) for name in records]
    client.mirror.go_down()
    client.next_run()
    assert client.names(below) == records
    assert [client.fetch(name, below) for name in records] == files
    assert client.mirror.requests == []


@pytest.mark.parametrize("fault", ["drop", "corrupt", "page", "hang up", 503, 429])
def test_a_passing_fault_is_retried(fault, client):
    client.mirror.fail("a.dat", fault, times=2)
    client.fetch("a")
    assert client.mirror.requests.count("a.dat") == 3
    assert (
        next(client.cache.rglob("a.dat")).read_bytes()
        == (client.mirror.folder / "a.dat").read_bytes()
    )


@pytest.mark.parametrize(
    ("fault", "cause", "tries"),
    [(404, "404", 1), ("corrupt", "SHA-256", 3), ("drop", "dropped", 3)],
)
def test_a_lasting_fault_fails_one_record_and_only_the_rest_is_fetched_later(
    fault, cause, tries, client
):
    client.mirror.fail("b.xyz", fault)
    with pytest.raises(TransientError, match=cause):
        client.fetch("b")
    assert client.mirror.requests.count("b.xyz") == tries
    client.fetch("a")
    assert not any("xyz" in name or "partial" in name for name in client.cached())
    client.mirror.mend()
    client.next_run()
    client.fetch("a"), client.fetch("b")
    assert client.mirror.requests == ["b.xyz"]


def test_a_folder_without_its_list_fails_alone(client):
    client.mirror.fail("p01/RECORDS", 404)
    assert list(client.names()) == ["a", "b", "p01"]
    with pytest.raises(TransientError, match="p01/RECORDS"):
        client.fetch("p01")
    assert client.fetch("a")


def test_a_damaged_file_in_the_cache_is_fetched_again(client):
    client.fetch("a")
    next(client.cache.rglob("a.dat")).write_bytes(b"x")
    client.next_run()
    client.fetch("a")
    assert client.mirror.requests == ["a.dat"]


@pytest.mark.parametrize("fault", [403, "page"])
def test_a_credentialed_database_says_to_use_wget_and_caches_nothing(fault, client):
    client.mirror.fail("*", fault)
    for attempt in (client.names, lambda: client.fetch("a")):
        with pytest.raises(BeatstackError, match=r"credentials.*wget.*pass the folder"):
            attempt()
    assert not client.cached()


def test_a_path_that_leaves_the_folder_is_refused_and_never_asked_for(client):
    (client.mirror.folder / "RECORDS").write_text("a\n../x\n/y\nb\n")
    (client.mirror.folder / "b.hea").write_text("b 1 500\n../z.dat 16\n")
    for name in client.names().keys() - {"a"}:
        assert "/" not in name
        with pytest.raises(RecordError, match=r"leaves|outside"):
            client.fetch(name)
    assert set(client.mirror.requests) == {"RECORDS", "SHA256SUMS.txt", "b.hea"}


def test_a_wrong_name_or_version_is_explained(client):
    with pytest.raises(UsageError, match="Did you mean p01/"):
        client.names("/p011")
    with pytest.raises(BeatstackError, match="404"):
        client.names(".9")
    client.mirror.spec = "physionet:testdb"
    with pytest.raises(UsageError, match="DATABASE/VERSION"):
        client.names()


def test_records_is_fetched_once_for_all_the_rows_of_a_sheet(client):
    for name in ["a", "b", "p01/c"] * 3:
        assert list(client.names(f"/{name}")) == [name]
    assert sorted(client.mirror.requests) == ["RECORDS", "SHA256SUMS.txt", "p01/RECORDS"]


def test_the_lists_that_a_plan_has_fetched_serve_its_workers(client):
    client.names("/a"), client.names("/p01/c")
    physionet.keep_lists()
    client.next_run()
    client.fetch("a", "/a"), client.fetch("p01/c", "/p01/c")
    assert not [name for name in client.mirror.requests if "RECORDS" in name or "SUMS" in name]


def serve(client, records, lists):
    for name in records:
        header = client.mirror.folder / f"{name}.hea"
        header.parent.mkdir(parents=True, exist_ok=True)
        header.write_text(f"{header.stem} 0 500\n")
    for name, text in lists.items():
        (client.mirror.folder / name).write_text(text)


def test_two_fused_lines_of_records_are_two_records(client):
    names = ["records100/21000/21837_lr", "records500/00000/00001_hr"]
    serve(client, names, {"RECORDS": f"a\n{''.join(names)}\nb\n"})
    assert list(client.names()) == ["a", *names, "b"]
    assert list(client.names("/records500")) == names[1:]
    assert client.fetch(names[1]) == ["00001_hr.hea"]


def test_a_record_that_is_listed_in_one_folder_and_kept_in_the_next_is_found(client):
    names = ["w/010/JS1", "w/011/JS2", "w/011/JS3"]
    lists = {"RECORDS": "w/010/\nw/011/\n", "w/010/RECORDS": "JS1\nJS2\n", "w/011/RECORDS": "JS3\n"}
    serve(client, names, lists)
    for below, expected in (("", names), ("/w/010", names[:1]), ("/w/011", names[1:])):
        assert sorted(client.names(below)) == expected
    assert client.fetch("w/011/JS2", "/w/011/JS2") == ["JS2.hea"]

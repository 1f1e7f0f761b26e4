"""Stores read where they are published: on a real web server, and a real S3 server."""

import os
import pickle
import re
import shutil
import subprocess
import sys
import warnings
import zipfile

import pytest
import xarray as xr

import sweep
from sweep.store import remote
from tests.store.servers import web_server
from tests.studies import contents, run_here, status, tiny, unzipped, write

CHUNK = "estimate/0.1.0.1.0.0"
QUERIES = (["status"], ["query"], ["query", "estimates"], ["query", "prices"])
SUM = "_sweep/sums/3f/9a"


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def web(tmp_path):
    with web_server(tmp_path) as server:
        yield server


@pytest.fixture
def published(store):
    """With a variable of the user's, and with its zip beside it."""
    with warnings.catch_warnings(action="ignore"):  # zarr's, of the private files
        mine = xr.Dataset({"mine": ("K", [1.0, 2.0])})
        mine.to_zarr(store, mode="a", encoding={"mine": {"chunks": (1,)}})
    (store / SUM).parent.mkdir(parents=True)
    (store / SUM).write_bytes(b"sums")
    shutil.make_archive(store, "zip", store.parent, store.name)
    return store


def assert_reads_alike(url, store, cli, **options):
    xr.testing.assert_identical(sweep.open_results(url, **options), sweep.open_results(store))
    for command, *words in QUERIES:
        assert cli(command, url, *words) == cli(command, store, *words)


@pytest.mark.parametrize("name", ["a.zarr", "a.zarr/", "a.zarr.zip"])
@pytest.mark.parametrize("capable", [True, False], ids=["listings and ranges", "neither"])
def test_a_store_on_the_web_reads_like_its_folder(published, cli, tmp_path, name, capable):
    with web_server(tmp_path, listings=capable, ranges=capable) as web:
        url, copy = f"{web.url}/{name}", tmp_path / "copy.zarr"
        assert_reads_alike(url, published, cli)
        assert "48 done" in cli("plan", write(tmp_path / "a.toml", tiny()), "--store", url).out
        assert cli("merge", url, "--store", copy).code == 0
    xr.testing.assert_equal(*(sweep.open_results(path).estimate for path in (copy, published)))
    assert (copy / SUM).exists() == (capable or name.endswith(".zip"))


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_so_do_earlier_formats(web, cli, tmp_path, name):
    old = unzipped(name, tmp_path)
    assert_reads_alike(f"{web.url}/{old.name}", old, cli)
    min(old.glob("estimate/[0-9]*")).unlink()
    assert "is missing" in cli("status", f"{web.url}/{old.name}").err


def test_a_local_copy_has_the_source_of_users_functions_without_listings(web, cli, tmp_path):
    store = unzipped("format-3-function", tmp_path)
    assert cli("merge", f"{web.url}/{store.name}", "--store", tmp_path / "b.zarr").code == 0
    theirs, ours = (
        {file.name: file.read_bytes() for file in path.glob("_sweep/sources/*.txt")}
        for path in (store, tmp_path / "b.zarr")
    )
    assert len(theirs) == 2 and ours == theirs


def test_an_unfinished_store_has_nan_where_nothing_was_computed(web, store, cli):
    run_here(tiny([85, 100, 115]), store, share=0)
    assert_reads_alike(f"{web.url}/a.zarr", store, cli)


def test_a_chunk_that_a_reduction_dropped_is_not_expected(web, store, cli):
    (store / CHUNK).write_bytes(b"damaged")
    cli("reduce", store)
    assert status(cli, f"{web.url}/a.zarr")["done"] == 36


@pytest.mark.slow
def test_its_report_is_written_to_the_current_folder(web, store, cli, tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    assert cli("report", f"{web.url}/a.zarr").code == 0
    assert "a: convergence report" in (here / "a-report/index.html").read_text()


def test_only_what_is_asked_for_is_fetched(web, store, cli):
    def chunks_sent():
        paths = [path.removeprefix("/a.zarr/") for path, _ in web.sent]
        web.sent.clear()
        return [path for path in paths if re.search(r"/\d[\d.]*$", path)]

    ds = pickle.loads(pickle.dumps(sweep.open_results(f"{web.url}/a.zarr")))
    assert chunks_sent() == []
    assert ds.estimate.sel(K=115, method_name="qmc").count() == 12
    assert chunks_sent() == [CHUNK]
    cli("query", f"{web.url}/a.zarr", "estimates", "--K=115", "--method=qmc")
    assert chunks_sent() == [CHUNK]
    cli("query", f"{web.url}/a.zarr")
    assert not [path for path in chunks_sent() if path.startswith("estimate")]


def test_of_a_zip_too_if_the_server_has_ranges(published, tmp_path, monkeypatch):
    archive = (tmp_path / "a.zarr.zip").rename(tmp_path / "content")  # as some archives name it
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr("paper.pdf", os.urandom(2**22))
    with web_server(tmp_path, ranges=True) as web:
        assert sweep.open_results(f"{web.url}/content").estimate.count() == 48
        assert sum(size for _, size in web.sent) < 2**19
        monkeypatch.setattr(remote, "_BLOCK_BYTES", 256)  # or one block would hold every chunk
        ds = sweep.open_results(f"{web.url}/content")
        web.faults["content"] = "cut unannounced"
        with pytest.raises(sweep.WorkflowError, match="did not arrive whole"):
            ds.load()


@pytest.mark.parametrize("fault", ["hang up", "cut", "cut unannounced", 403, 404, 500])
@pytest.mark.parametrize("name", [CHUNK, "_sweep/seals", "_sweep/ledger", "slope/0.0.0.0"])
def test_a_file_that_does_not_arrive_is_an_error_and_never_nan(web, store, cli, name, fault):
    web.faults[name], url = fault, f"{web.url}/a.zarr"
    result = cli("query" if name.startswith("slope") else "status", url)
    assert result.code == 2 and f"{url}/{name} " in result.err and not result.out
    if name != "_sweep/ledger":  # a Dataset does without it
        with pytest.raises(sweep.WorkflowError, match=name):
            sweep.open_results(url).load()


def test_a_store_that_is_served_without_its_seals_is_read_with_a_warning(web, store, capsys):
    web.faults |= dict.fromkeys(["_sweep/manifest", "_sweep/seals", "_sweep/ledger"], 404)
    assert sweep.open_results(f"{web.url}/a.zarr").estimate.notnull().any()
    assert capsys.readouterr().err.count("is served without its folder `_sweep`") == 1


@pytest.mark.parametrize("name", [".zmetadata", "mine/.zarray", "mine/1"])
def test_nor_is_a_users_variable_lost_on_the_way(web, published, name):
    web.faults[name] = "cut"
    with pytest.raises(sweep.WorkflowError, match="could not be fetched"):
        sweep.open_results(f"{web.url}/a.zarr")


def test_a_dataset_can_try_again_after_a_fault(web, store):
    ds = sweep.open_results(f"{web.url}/a.zarr")
    web.faults[CHUNK] = "hang up"
    with pytest.raises(sweep.WorkflowError, match="try again"):
        ds.estimate.load()
    web.faults.clear()
    assert ds.estimate.count() == 48


def test_it_notices_when_a_grown_store_is_published_in_its_place(web, store):
    held = sweep.open_results(f"{web.url}/a.zarr")
    run_here(tiny([70, 85, 100, 115]), store, share=0)  # the old places are now empty
    with pytest.raises(sweep.WorkflowError, match="was replaced"):
        held.estimate.load()
    with pytest.raises(sweep.WorkflowError, match="open it again"):
        held.estimate.load()


def test_a_signed_url_works_and_its_signature_is_never_shown(web, store, cli):
    web.token = "sig=secret"
    url = f"{web.url}/a.zarr?sig=secret"
    assert_reads_alike(url, store, cli)
    web.faults[f"{CHUNK}?sig=secret"] = 500
    for result in (cli("status", url), cli("reduce", url)):
        assert result.code == 2 and "secret" not in result.err


def test_an_address_may_end_in_a_fragment(web, store, cli):
    assert cli("status", f"{web.url}/a.zarr#files").out == cli("status", store).out


def test_a_login_page_is_not_taken_for_a_damaged_store(web, cli, tmp_path):
    for name in (".zmetadata", ".zattrs", ".zgroup", "_sweep/manifest"):
        (page := tmp_path / "private" / name).parent.mkdir(exist_ok=True)
        page.write_text("<!doctype html><title>Sign in</title>")
    result = cli("status", f"{web.url}/private")
    assert result.code == 2 and "answers with a web page" in result.err


def test_no_store_and_no_server(web, cli, tmp_path):
    (tmp_path / "page.html").write_text("<p>Sign in</p>")
    for name in ("absent.zarr", "absent.zip", "page.html"):
        assert f"there is no store at {web.url}/{name}" in cli("status", f"{web.url}/{name}").err
    web.faults[""] = "hang up"
    assert "could not be fetched" in cli("status", f"{web.url}/a.zip").err
    assert "Protocol not known" in cli("status", "nosuch://a.zarr").err


def test_a_url_is_never_written_to(web, store, cli, tmp_path):
    url, workflow = f"{web.url}/a.zarr", write(tmp_path / "a.toml", tiny())
    before = contents(tmp_path)
    for words in (
        ["reduce", url],
        ["prune", url, workflow],
        ["run", workflow, "--store", url],
        ["merge", store, "--store", url],
        ["report", store, "--output", url],
    ):
        result = cli(*words)
        assert result.code == 2 and "can only be read" in result.err
    assert contents(tmp_path) == before and not web.sent


def test_storage_options_need_a_url(store):
    with pytest.raises(sweep.WorkflowError, match="are for a URL"):
        sweep.open_results(store, storage_options={"anon": True})


def point_s3_at(endpoint, monkeypatch):
    """Any S3 client gets this endpoint and made-up keys, and looks nowhere else."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setenv(name, value)


def test_a_missing_extra_is_named(web, monkeypatch):
    point_s3_at(web.url, monkeypatch)
    script = "import sys; sys.modules.update(aiohttp=None, s3fs=None); import sweep.cli.main as m\n"
    script += "print([m.main(['status', url]) for url in sys.argv[1:]])"
    command = [sys.executable, "-c", script, f"{web.url}/a.zarr", "s3://bucket/a.zarr"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "[2, 2]\n" and done.stderr.count("rqmc-sweep[remote]") == 2


@pytest.fixture
def s3(published, monkeypatch, tmp_path):
    """A client of a server whose bucket `studies` holds the store and its zip, and its options."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        point_s3_at(endpoint, monkeypatch)
        options = {"endpoint_url": endpoint, "key": "made-up", "secret": "made-up"}
        system = s3fs.S3FileSystem(**options, skip_instance_cache=True)
        system.call_s3("create_bucket", Bucket="studies")
        files = contents(tmp_path).items()
        system.pipe({f"studies/{path.relative_to(tmp_path)}": data for path, data in files})
        yield system, options
    finally:
        server.stop()


@pytest.mark.slow
def test_a_store_on_s3(s3, published, cli, tmp_path):
    system, options = s3
    for url in ("s3://studies/a.zarr", "s3://studies/a.zarr.zip"):
        assert_reads_alike(url, published, cli, storage_options=options)
    assert cli("merge", "s3://studies/a.zarr", "--store", tmp_path / "b.zarr").code == 0
    assert (tmp_path / "b.zarr" / SUM).read_bytes() == b"sums"
    for url in ("s3://studies/absent.zarr", "s3://absent/a.zip"):
        assert "there is no store" in cli("status", url).err
    system.rm_file(f"studies/a.zarr/{CHUNK}")
    with pytest.raises(sweep.WorkflowError, match=f"{CHUNK} is missing"):
        sweep.open_results("s3://studies/a.zarr", storage_options=options).load()
    with pytest.raises(sweep.WorkflowError, match="credentials"):  # the bucket is private
        anonymous = {"endpoint_url": options["endpoint_url"], "anon": True}
        sweep.open_results("s3://studies/a.zarr", storage_options=anonymous)

"""The cache of compiled code: kills, races, damage, no compiler."""

import os
import shutil

import pytest
from cases import saved, summary_of
from jobs import QUICK_TO_COMPILE, Job, snapshot
from running import cli, command, execute, refused, succeeded

import fem_tumour as ft

# Root may write anywhere until it gives up that right.
GIVE_UP_OVERRIDE = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
AS_USER = GIVE_UP_OVERRIDE if os.geteuid() == 0 else []


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """A folder in which one run was killed as it compiled, and then two compiled at once."""
    home = tmp_path_factory.mktemp("raced")
    case = saved(home, QUICK_TO_COMPILE)

    def run_to(name):
        return Job(command("run", case, "--out", home / name), {"FEM_TUMOUR_CACHE": home / "cache"})

    with run_to("0") as killed:
        killed.until(lambda: any(home.glob("cache/draft-*/new/*.c")))
    assert any(home.glob("cache/draft-*"))

    with run_to("0") as first, run_to("1") as second:
        succeeded(first.ended())
        succeeded(second.ended())
    return home


@pytest.fixture
def case(raced):
    return raced / "input.toml"


@pytest.fixture
def cache(raced, tmp_path):
    return shutil.copytree(raced / "cache", tmp_path / "cache")


@pytest.mark.long
def test_runs_compile_side_by_side_after_a_kill_and_leave_no_draft(raced):
    expected = ft.run(raced / "input.toml", quiet=True)
    for name in "01":
        assert ft.load_result(raced / name)["v"] == pytest.approx(expected["v"], abs=1e-12)
    assert not any(raced.glob("cache/draft-*"))


def test_a_cache_that_lost_files_is_mended(case, cache, tmp_path):
    (kernel,) = cache.glob("*/kernel.so")
    kernel.write_bytes(b"")
    next(cache.glob("*/*.c.cached")).unlink()

    succeeded(cli("run", case, "--out", tmp_path / "out", env={"FEM_TUMOUR_CACHE": cache}))
    assert kernel.stat().st_size > 0
    assert not any(cache.glob("draft-*"))


@pytest.mark.long
def test_a_read_only_cache_is_read_and_what_it_lacks_is_built_elsewhere(case, cache, tmp_path):
    shutil.rmtree(next(cache.glob("*/kernel.so")).parent)
    before = snapshot(cache)
    (tmp_path / "tmp").mkdir()
    words = [*AS_USER, *command("run", case, "--out", tmp_path / "out", ranks=2)]

    execute(["chmod", "-R", "a-w", cache])
    done = execute(words, env={"FEM_TUMOUR_CACHE": cache, "TMPDIR": tmp_path / "tmp"})
    execute(["chmod", "-R", "u+w", cache])

    succeeded(done)
    assert summary_of(tmp_path / "out")["status"] == "finished"
    assert snapshot(cache) == before
    assert not any(tmp_path.glob("tmp/fem-tumour-*"))


def test_only_code_that_is_not_in_the_cache_needs_a_compiler(case, cache, tmp_path):
    no_compiler = {"FEM_TUMOUR_CACHE": cache, "PATH": tmp_path, "CC": ""}
    succeeded(cli("run", case, "--out", tmp_path / "cached", env=no_compiler))

    shutil.rmtree(cache)
    done = cli("run", case, "--out", tmp_path / "out", env=no_compiler, ranks=2)
    refused(done, "no C compiler", "apt install gcc")
    assert not (tmp_path / "out").exists()


def test_a_compiler_that_fails_gets_one_message(tmp_path):
    env = {"FEM_TUMOUR_CACHE": tmp_path / "cache", "CC": "false"}
    done = cli("run", saved(tmp_path), "--out", tmp_path / "out", env=env)
    refused(done, "did not compile", status=1)
    assert not any((tmp_path / "cache").iterdir())

"""The cache of compiled code: kills, races, damage, no compiler."""

import os
import shutil
from contextlib import ExitStack

import pytest
from cases import saved, summary_of
from jobs import Job, snapshot
from running import cli, command, execute, refused, succeeded

import fem_tumour as ft

# Root may write anywhere until it gives up that right.
AS_USER = (
    ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if os.geteuid() == 0
    else []
)


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """A folder in which one run was killed as it compiled, and then two compiled at once."""
    home = tmp_path_factory.mktemp("raced")
    case, env = saved(home), {"FEM_TUMOUR_CACHE": home / "cache"}
    with Job(command("run", case, "--out", home / "0"), env) as job:
        job.until(lambda: any(home.glob("cache/draft-*/new/*.c")))
    assert any(home.glob("cache/draft-*"))
    with ExitStack() as stack:
        for job in [
            stack.enter_context(Job(command("run", case, "--out", home / name), env))
            for name in "01"
        ]:
            succeeded(job.ended())
    return home


@pytest.fixture
def cache(raced, tmp_path):
    return shutil.copytree(raced / "cache", tmp_path / "cache")


def test_runs_compile_side_by_side_after_a_kill_and_leave_no_draft(raced):
    expected = ft.run(raced / "input.toml", quiet=True)
    for name in "01":
        assert ft.load_result(raced / name)["v"] == pytest.approx(expected["v"], abs=1e-12)
    assert not any(raced.glob("cache/draft-*"))


def test_a_cache_that_lost_files_is_mended(cache, tmp_path):
    (kernel,) = cache.glob("*/kernel.so")
    kernel.write_bytes(b"")
    next(cache.glob("*/*.c.cached")).unlink()
    succeeded(
        cli("run", saved(tmp_path), "--out", tmp_path / "out", env={"FEM_TUMOUR_CACHE": cache})
    )
    assert kernel.stat().st_size > 0 and not any(cache.glob("draft-*"))


def test_a_read_only_cache_is_read_and_what_it_lacks_is_built_elsewhere(cache, tmp_path):
    shutil.rmtree(next(cache.glob("*/kernel.so")).parent)
    (tmp_path / "tmp").mkdir()
    before, env = snapshot(cache), {"FEM_TUMOUR_CACHE": cache, "TMPDIR": tmp_path / "tmp"}
    execute(["chmod", "-R", "a-w", cache])
    succeeded(
        execute(
            [*AS_USER, *command("run", saved(tmp_path), "--out", tmp_path / "out", ranks=2)],
            env=env,
        )
    )
    execute(["chmod", "-R", "u+w", cache])
    assert summary_of(tmp_path / "out")["status"] == "finished"
    assert snapshot(cache) == before and not any(tmp_path.glob("tmp/fem-tumour-*"))


def test_only_code_that_is_not_in_the_cache_needs_a_compiler(cache, tmp_path):
    case, env = saved(tmp_path), {"FEM_TUMOUR_CACHE": cache, "PATH": tmp_path, "CC": ""}
    succeeded(cli("run", case, "--out", tmp_path / "cached", env=env))
    shutil.rmtree(cache)
    refused(
        cli("run", case, "--out", tmp_path / "out", env=env, ranks=2),
        "no C compiler",
        "apt install gcc",
    )
    assert not (tmp_path / "out").exists()


def test_a_compiler_that_fails_gets_one_message(tmp_path):
    env = {"FEM_TUMOUR_CACHE": tmp_path / "cache", "CC": "false"}
    refused(
        cli("run", saved(tmp_path), "--out", tmp_path / "out", env=env), "did not compile", status=1
    )
    assert not any((tmp_path / "cache").iterdir())

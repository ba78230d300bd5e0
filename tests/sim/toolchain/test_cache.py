from pathlib import Path

import filelock
import pytest

from beambits.base.errors import DeviceError
from beambits_sim.toolchain import cache, verilate
from beambits_sim.toolchain.processes import worker_pool
from support import need_device, wait_for


@pytest.fixture(autouse=True)
def _with_an_empty_cache(monkeypatch):
    Path("cache").mkdir()
    monkeypatch.setenv("BEAMBITS_CACHE", "cache")


def test_a_wait_for_another_s_build_can_be_abandoned():
    held = filelock.FileLock(f"{cache.place_in_cache('text', [])}.lock")
    with held, worker_pool(1) as pool:
        waiting = pool.submit(cache.cached_text, "text", [], str)
        wait_for(waiting.running)
    with pytest.raises(DeviceError, match="abandoned"):
        waiting.result()


def test_a_wait_for_another_s_build_has_a_limit(monkeypatch):
    monkeypatch.setattr(cache, "BUILD_LIMIT_S", 0.01)
    held = filelock.FileLock(f"{cache.place_in_cache('text', [])}.lock")
    with held, pytest.raises(DeviceError, match=r"held .* for too long"):
        cache.cached_text("text", [], str)
    assert cache.cached_text("text", [], lambda: "made") == "made"


def test_a_build_with_other_flags_in_the_environment_is_another_build(monkeypatch):
    need_device("verilator")
    monkeypatch.setattr(verilate, "cached", lambda name, key, _: cache.place_in_cache(name, key))
    files = {"top.v": "module top;\nendmodule\n"}

    def places():
        return {verilate.shared_library("top.so", files, top="top"), verilate._runtime([])}

    plain = places()
    monkeypatch.setenv("CXXFLAGS", "-fsanitize=address")
    assert not plain & places()


def test_a_damaged_runtime_is_named(monkeypatch):
    need_device("verilator")
    Path("runtime.zip").touch()
    monkeypatch.setattr(verilate, "_runtime", lambda _: Path("runtime.zip"))
    with pytest.raises(DeviceError, match=r"runtime\.zip is damaged; delete it"):
        verilate.shared_library("top.so", {"top.v": "module top;\nendmodule\n"}, top="top")

"""Building the libraries, and never loading one that is stale or damaged."""

import ctypes
import os
import shutil
import subprocess
import sys
import warnings

import pytest
import torch

import eegdg
from eegdg.compiled import build, library

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Give a copy of the built libraries, which belongs to a copy of the sources."""
    monkeypatch.setattr(build, "SOURCES", shutil.copytree(build.SOURCES, tmp_path / "c"))
    return shutil.copytree(build.LIBRARIES, tmp_path / "lib")


@pytest.fixture
def one_small_file(tmp_path, monkeypatch):
    """Leave only sources that compile at once, and give the path of the one that has a struct."""
    sources = tmp_path / "c"
    sources.mkdir()
    for name in ("vectors.h", "library.c"):
        shutil.copy(build.SOURCES / name, sources)
    monkeypatch.setattr(build, "SOURCES", sources)
    return sources / "small.c"


def declare(path, fields, listed):
    layout = ", ".join(f"FIELD({name})" for name in listed.split())
    path.write_text(f'#include "vectors.h"\ntypedef struct {{ {fields} }} Call;\nLAYOUT(small, {layout});\n')


def test_installing_has_built_a_library_for_each_instruction_set():
    assert all(build.find(name) for name in build.INSTRUCTION_SETS)
    assert library.lanes() == {"AVX512": 16, "AVX2": 8}.get(torch.backends.cpu.get_cpu_capability(), 4)


def test_a_library_that_is_cut_short_is_not_found(installed):
    path = build.find("DEFAULT", installed)
    os.truncate(path, path.stat().st_size // 2)
    assert build.find("DEFAULT", installed) is None


def test_a_library_from_other_sources_is_not_found(installed):
    assert build.find("DEFAULT", installed)
    with (build.SOURCES / "fft.h").open("a") as source:
        source.write("\n")
    assert build.find("DEFAULT", installed) is None


def test_a_build_replaces_stale_libraries_and_needs_no_compiler_for_current_ones(one_small_file, monkeypatch):
    folder = one_small_file.parents[1] / "lib"
    for field in ("before", "after"):
        declare(one_small_file, f"int64_t {field};", field)
        build.build(folder)
    assert sorted(folder.iterdir()) == sorted(build.find(name, folder) for name in build.INSTRUCTION_SETS)
    monkeypatch.setenv("CC", "false")
    build.build(folder)
    assert library.Library(build.find("DEFAULT", folder)).structs["small"]._fields_ == [
        ("after", ctypes.c_int64)
    ]


@pytest.mark.parametrize(
    ("compiler", "said"),
    [
        ("no-such-compiler", "no-such-compiler"),
        ("false", "false exited with status 1"),
        ("cc -bad", "error.*-bad"),
    ],
)
def test_a_failed_build_tells_what_the_compiler_said(compiler, said, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(build.BuildError, match=said):
        build.build(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fields", "listed"),
    [
        ("int64_t a; float *b;", "b a"),
        ("int64_t a, b, c;", "a c"),
        ("int64_t a, b;", "a"),
        ("int64_t a; int32_t b;", "a b"),
    ],
    ids=["order", "gap", "end", "type"],
)
def test_a_struct_that_python_would_lay_out_differently_is_refused(fields, listed, one_small_file, tmp_path):
    declare(one_small_file, fields, listed)
    with pytest.raises(library.LayoutError, match=r"small\.c"):
        library.Library(build.compile_library("DEFAULT", tmp_path))


def test_a_misspelt_field_is_refused():
    with pytest.raises(AttributeError, match="mapz"):
        library.Kernels("pointwise").run("pointwise_forward", 0, mapz=16)


def test_without_kernels_a_model_says_what_is_lost_and_how_to_get_it(monkeypatch):
    shape = {"n_channels": 3, "n_times": 100, "n_classes": 2}
    with warnings.catch_warnings(action="error"):
        eegdg.create("models", "eegnet", **shape)
    monkeypatch.setattr(library, "load", lambda: None)
    with pytest.warns(UserWarning, match=r"twice as long.*python -m eegdg\.compiled\.build") as heard:
        eegdg.create("models", "eegnet", **shape)(torch.randn(16, 3, 100)).logits.sum().backward()
    assert [each.message.args[0].kind for each in heard] == ["no_kernels"]


def test_the_command_that_the_notice_names_works():
    assert subprocess.run([sys.executable, "-m", "eegdg.compiled.build"]).returncode == 0

"""The layout that docs/architecture.md describes: who may depend on whom, and the tour's files."""

import re
import tomllib
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CRATES = sorted(folder.name for folder in (ROOT / "crates").iterdir())

# The direct dependencies that would give a crate a second job.
FORBIDDEN = {
    "model": r"liverank-.*|tokio|tonic|prost",
    "dense": r"liverank-(?!model).*|tokio|tonic|prost",
    "walks": r"liverank-(?!model|dense).*|tokio|tonic|prost",
    "proto": r"liverank-.*",
    "rpc": r"liverank-(?!model).*",
    "log": r"liverank-(?!model|rpc).*",
    "query": r"liverank-server|axum|tonic|redb|async-nats",
    "server": r"clap|indicatif|liverank-sources",
    "sources": r"liverank-(server|query|.*-store)",
    "eval": r"liverank-(?!model|dense|walks).*|tokio|tonic",
}


def sources(crate):
    return sorted((ROOT / "crates" / crate / "src").rglob("*.rs"))


def module_of(file, crate):
    parts = file.relative_to(ROOT / "crates" / crate / "src").with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts


def expand(tree):
    """The paths of a `use` tree: a::{b, c::d} gives a::b and a::c::d."""

    def distribute(group):
        return ",".join(group[1] + item for item in group[2].split(",") if item)

    tree = re.sub(r"\s+as\s+\w+|\s", "", tree)
    while "{" in tree:
        tree = re.sub(r"([\w:]*)\{([^{}]*)\}", distribute, tree, count=1)
    return [path.removesuffix("::self").split("::") for path in tree.split(",") if path]


def import_graph(texts):
    """For each module, the modules that define what it imports. A re-export is no import."""
    imports, exports = {module: [] for module in texts}, {}
    for module, text in texts.items():
        text = re.sub(r"//.*", "", text.split("#[cfg(test)]\nmod tests {")[0])
        for public, tree in re.findall(r"^(pub\S* )?use ([^;]+);", text, re.MULTILINE):
            for first, *rest in expand(tree):
                base = {"crate": (), "self": module, "super": module[:-1]}.get(first)
                path = (*(base if base is not None else (*module, first)), *rest)
                if public:
                    exports[(*module, path[-1])] = path
                else:
                    imports[module].append(path)

    def definer(path):
        if path in texts:
            return path
        return definer(exports.get(path, path[:-1]))

    return {module: set(map(definer, paths)) - {module} for module, paths in imports.items()}


def check_no_cycle(texts):
    TopologicalSorter(import_graph(texts)).prepare()


def test_a_cycle_through_a_re_export_is_found():
    texts = {(): "pub use self::{a::A};", ("a",): "use crate::b::{self, B};", ("b",): ""}
    check_no_cycle(texts)
    with pytest.raises(CycleError):
        check_no_cycle({**texts, ("b",): "use crate::A;"})


@pytest.mark.parametrize("crate", CRATES)
def test_no_files_import_each_other_in_a_circle(crate):
    files = [file for file in sources(crate) if file.name != "tests.rs"]
    check_no_cycle({module_of(file, crate): file.read_text() for file in files})


@pytest.mark.parametrize("crate", FORBIDDEN)
def test_a_crate_depends_only_on_what_its_job_needs(crate):
    manifest = tomllib.loads((ROOT / "crates" / crate / "Cargo.toml").read_text())
    names = [*manifest["dependencies"], *manifest.get("build-dependencies", [])]
    assert [name for name in names if re.fullmatch(FORBIDDEN[crate], name)] == []


def test_the_social_stores_state_has_no_wire_types():
    files = list((ROOT / "crates/social-store/src/state").glob("*.rs"))
    assert files
    assert [file.name for file in files if re.search("liverank_rpc|prost", file.read_text())] == []


def test_all_unsafe_code_is_in_dense():
    def has_unsafe(crate):
        return any("unsafe_code" in file.read_text() for file in sources(crate))

    assert list(filter(has_unsafe, CRATES)) == ["dense"]


def test_the_cli_is_under_a_sixth_of_the_source():
    lines = {
        crate: sum(file.read_text().count("\n") for file in sources(crate)) for crate in CRATES
    }
    assert 6 * lines["cli"] < sum(lines.values())


def test_every_file_of_the_tour_exists():
    files = re.findall(r"\(\.\./(crates/\S+?)\)", (ROOT / "docs/architecture.md").read_text())
    assert len(files) > 20
    assert [file for file in files if not (ROOT / file).exists()] == []


def test_the_icu_tables_stay_out_of_the_build():
    """`cargo update` brings them back. Undo that: `cargo update idna_adapter --precise 1.1.0`."""
    packages = tomllib.loads((ROOT / "Cargo.lock").read_text())["package"]
    assert [package["name"] for package in packages if package["name"].startswith("icu_")] == []

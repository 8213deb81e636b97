"""Whatever ends a save or runs beside it, the old or the new result is whole and the next save works."""

import errno
import functools
import itertools
import json
import os
import shutil
import signal
import stat
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import pandapower as pp
import pytest
from helpers import checked, near, solve_one_bus
from nets import one_bus, series
from quick_nets import each_net_is_read_once  # noqa: F401

import pp_reserve as ppr
from pp_reserve import atomic
from pp_reserve.cli import main
from pp_reserve.files import loading, study

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
OLD = {"a.csv": "old", "same.csv": "same", "in/b.csv": "old", "gone.csv": "old", "last.json": "old"}
NEW = {"a.csv": "new", "same.csv": "same", "in/b.csv": "new", "more/c.csv": "new", "last.json": "new"}
MINE = {"notes.txt": "mine", "in/notes.txt": "mine", ".draft-letter/old 0": "mine"}


@functools.cache
def plan_at(price):
    """It costs 3 times the price."""
    return solve_one_bus(one_bus(load={}, ext_grid={"cp1": price}), series(load_0_p_mw=[1, 2]))


def contents(folder, hidden=True):
    found = {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}
    return {name: text for name, text in found.items() if hidden or not name.startswith(atomic.DRAFTS)}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def in_a_child(action):
    if not (child := os.fork()):
        status = 1
        try:
            action()
            status = 0
        finally:
            os._exit(status)
    return child


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def killed_at(step, action, only=None):
    """SIGKILL before its step-th call on the file system. False if it makes fewer."""
    steps = itertools.count()

    def hook(event, _):
        counts = event in (only or ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "fcntl.flock"))
        if counts and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    code = exit_code(in_a_child(lambda: (sys.addaudithook(hook), action())))
    assert code in (0, -signal.SIGKILL)
    return code != 0


def settled_contents(folder):
    return atomic.read_files(folder, folder / "last.json", lambda: contents(folder, hidden=False))


def before_move(monkeypatch, count, action):
    moves, replace = itertools.count(), os.replace

    def moving(source, target):
        if next(moves) == count:
            action()
        replace(source, target)

    monkeypatch.setattr(os, "replace", moving)


@forks
@pytest.mark.slow
def test_a_set_of_files_is_killed_at_each_step(tmp_path):
    outcomes = []
    for step in itertools.count():
        fill(folder := tmp_path / str(step), OLD | MINE)
        save = functools.partial(atomic.write_files, folder, NEW, lambda: OLD)
        if not killed_at(step, save):
            break
        left = contents(folder, hidden=False)
        assert not {"old", "new"} <= set(left.values())
        assert "last.json" not in left or left in (OLD | MINE, NEW | MINE)
        read = settled_contents(shutil.copytree(folder, tmp_path / f"{step} copy"))
        outcomes.append([OLD | MINE, NEW | MINE].index(read))
        save()
        assert contents(folder) == NEW | MINE
    assert outcomes == sorted(outcomes) and set(outcomes) == {0, 1}


@forks
def test_undoing_a_killed_save_is_killed_at_each_move(tmp_path):
    fill(left := tmp_path / "left", OLD | MINE)
    assert killed_at(10, lambda: atomic.write_files(left, NEW, lambda: OLD), ["os.rename"])  # all but the last are in
    for step in itertools.count():
        folder = shutil.copytree(left, tmp_path / str(step))
        was_killed = killed_at(step, functools.partial(settled_contents, folder), ["os.rename", "os.remove"])
        assert settled_contents(folder) == OLD | MINE
        if not was_killed:
            break
    assert step > 9


@forks
def test_one_file_is_killed_at_each_step(tmp_path):
    for step in itertools.count():
        (path := tmp_path / "state.json").write_text("old")
        was_killed = killed_at(step, functools.partial(atomic.write_text, path, "new"))
        assert path.read_text() in ("old", "new")
        atomic.write_text(path, "next")
        assert contents(tmp_path) == {"state.json": "next"}
        if not was_killed:
            break
    assert step > 3


@forks
@pytest.mark.slow
@pytest.mark.parametrize("first", [False, True])
def test_a_plans_save_is_killed_at_each_step(tmp_path, first):
    old, new, costs = plan_at(10), plan_at(20), set()
    new.save(tmp_path / "new")
    fill(tmp_path / "old", MINE)
    if not first:
        old.save(tmp_path / "old")
    for step in itertools.count():
        folder = shutil.copytree(tmp_path / "old", tmp_path / str(step))
        was_killed = killed_at(step, functools.partial(new.save, folder))
        try:
            costs.add(round(checked(ppr.load_plan(shutil.copytree(folder, tmp_path / f"{step} copy"))).cost, 4))
        except ppr.InputError as error:
            assert first and "plan.json: there is no such file" in str(error)
        new.save(folder)
        assert contents(folder) == contents(tmp_path / "new") | MINE
        if not was_killed:
            break
    assert costs == ({60} if first else {30, 60})


@forks
def test_what_the_user_writes_after_a_kill_stays(tmp_path):
    fill(tmp_path, OLD)
    assert killed_at(7, lambda: atomic.write_files(tmp_path, NEW, lambda: OLD), ["os.rename"])
    assert contents(tmp_path, hidden=False) == {"a.csv": "new"}
    fill(tmp_path, mine := {"a.csv": "edited", "gone.csv": "mine", "more/c.csv": "mine"})
    assert settled_contents(tmp_path) == OLD | mine


@forks
@pytest.mark.slow
def test_a_killed_save_is_undone_for_a_plan_within_it_or_explained(tmp_path, monkeypatch):
    ran = ppr.dispatch(plan_at(10), series(load_0_p_mw=[1, 2]), step="1h")
    ran.save(tmp_path)
    assert killed_at(20, lambda: plan_at(20).save(tmp_path), ["os.rename"])
    with monkeypatch.context() as read_only:
        read_only.setattr(atomic, "write_error", lambda _: PermissionError(errno.EACCES, "Permission denied"))
        read_only.setattr(atomic, "MOVES_WAIT_S", 0)
        with pytest.raises(ppr.InputError, match=r"unfinished.*Copy the folder"):
            ppr.load_plan(tmp_path)
    assert checked(ppr.load_plan(tmp_path / "plan")).cost == near(30)
    assert killed_at(40, lambda: plan_at(20).save(tmp_path), ["os.rename"])
    plan_at(20).save(tmp_path)
    assert checked(ppr.load_plan(tmp_path)).cost == near(60)


@pytest.mark.parametrize("name", ["../outside", "link/outside"])
def test_a_journal_moves_nothing_out_of_its_folder(tmp_path, name):
    journal = json.dumps({"old": [name], "new": {}})
    fill(tmp_path / "out" / atomic.DRAFTS, {atomic.JOURNAL: journal, "old 0": "text"})
    (tmp_path / "out" / "link").symlink_to(tmp_path)
    with pytest.raises(ppr.InputError, match="damaged"):
        ppr.load_plan(tmp_path / "out")
    assert not (tmp_path / "outside").exists()


@forks
def test_processes_that_save_and_read_at_once_never_mix(tmp_path):
    def save_and_read(mark):
        for _ in range(8):
            atomic.write_files(tmp_path, dict.fromkeys(NEW, mark))
            found = atomic.read_files(
                tmp_path, tmp_path / "last.json", lambda: {(tmp_path / name).read_text() for name in NEW}
            )
            assert len(found) == 1

    children = [in_a_child(functools.partial(save_and_read, mark)) for mark in "abcd"]
    assert [exit_code(child) for child in children] == [0] * 4
    assert set(contents(tmp_path)) == set(NEW)


def test_a_second_save_waits_its_turn(tmp_path, monkeypatch):
    first, second, waiting, acquire = plan_at(10), plan_at(20), threading.Event(), filelock.FileLock.acquire
    with ThreadPoolExecutor(1) as thread:
        started = []

        def interfere():
            with pytest.raises(OSError, match="another save"):  # this thread would wait for itself
                second.save(tmp_path)
            monkeypatch.setattr(filelock.FileLock, "acquire", lambda *given: (waiting.set(), acquire(*given)))
            started.append(thread.submit(second.save, tmp_path))
            assert waiting.wait(60)

        before_move(monkeypatch, 10, interfere)
        first.save(tmp_path)
        started[0].result()
    assert checked(ppr.load_plan(tmp_path)).cost == near(60)


def test_a_load_that_meets_a_save_is_one_result(tmp_path, monkeypatch):
    plan_at(10).save(tmp_path)
    read_net, others = (
        loading.read_net,
        [solve_one_bus(one_bus(load={}, ext_grid={"cp1": 20}), series(load_0_p_mw=[3, 4]))],
    )

    def overtaken(*given):
        net = read_net(*given)
        while others:
            others.pop().save(tmp_path)
        return net

    monkeypatch.setattr(loading, "read_net", overtaken)
    assert checked(ppr.load_plan(tmp_path)).cost == near(140)


def test_a_share_without_locks_is_written_to(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    atomic.write_files(tmp_path, NEW)
    assert contents(tmp_path) == NEW


@pytest.mark.skipif(os.name != "posix", reason="needs a umask")
def test_files_get_the_usual_permissions(tmp_path, monkeypatch):
    """Windows hands a file the rights of the folder that it is made in, so the drafts' folder must be usual too."""
    modes, umask = [], os.umask(0o002)
    before_move(monkeypatch, 0, lambda: modes.append(stat.S_IMODE((tmp_path / atomic.DRAFTS).stat().st_mode)))
    try:
        atomic.write_files(tmp_path, NEW)
        atomic.write_text(tmp_path / "page.html", "")
    finally:
        os.umask(umask)
    assert modes == [0o775]
    assert {stat.S_IMODE((tmp_path / name).stat().st_mode) for name in (*NEW, "page.html")} == {0o664}


RUN = ["run", ".", "--network", "none"]
SWEEP = ["sweep", ".", "--network", "none", "--over", "gap=0.01,0.02", "--workers", "1"]


@pytest.fixture
def in_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(one_bus(load={"p_mw": 1}, ext_grid={"cp1": 20}), "net.json")
    Path("study.toml").write_text('format_version = 1\nnet = "net.json"\n')


def interrupted(arguments, monkeypatch, capsys):
    monkeypatch.setattr(os, "_exit", sys.exit)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(SystemExit, match="130"):
            main(arguments)
    finally:
        signal.signal(signal.SIGINT, before)
    return capsys.readouterr().err


def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.usefixtures("in_a_study")
def test_what_ctrl_c_prints_is_true(monkeypatch, capsys):
    plan_at(10).save("out")
    before = contents(Path("out"))
    with monkeypatch.context() as drafting:
        drafting.setattr(Path, "write_bytes", ctrl_c)
        assert "as they were" in interrupted(RUN, drafting, capsys)
    assert contents(Path("out")) == before
    before_move(monkeypatch, 5, ctrl_c)
    assert "already written" in interrupted(RUN, monkeypatch, capsys)
    assert checked(ppr.load_plan("out")).cost == near(20)
    before_move(monkeypatch, 0, ctrl_c)
    assert "finished cases are kept" in interrupted(SWEEP, monkeypatch, capsys)
    assert len(list(Path("out/cases").iterdir())) == 1


@forks
@pytest.mark.slow
@pytest.mark.usefixtures("in_a_study")
def test_init_works_after_a_killed_one():
    assert killed_at(2, lambda: main(["init", "net.json", "new"]), ["os.rename"])
    assert Path("new/study.toml").exists()
    assert main(["init", "net.json", "new"]) == 0
    assert set(contents(Path("new"))) == {"study.toml", "profiles.csv", "net.json"}


@pytest.mark.usefixtures("in_a_study")
@pytest.mark.parametrize(("arguments", "closed"), [(RUN, "out"), (RUN, "out/inputs"), (SWEEP, "out/cases")])
def test_an_unwritable_folder_is_found_before_solving(monkeypatch, capsys, arguments, closed):
    plan_at(10).save("out")
    Path("out/cases").mkdir()
    mkdir = os.mkdir

    def denying(path, *more):  # permissions would not stop root
        if Path(path).parent == Path(closed):
            raise PermissionError(errno.EACCES, "Permission denied")
        mkdir(path, *more)

    monkeypatch.setattr(os, "mkdir", denying)
    monkeypatch.setattr(study.Study, "_stages", lambda *_, **__: pytest.fail("solved"))
    assert main(arguments) == 2
    assert f"{Path(closed)} cannot be written to (Permission denied)" in capsys.readouterr().err

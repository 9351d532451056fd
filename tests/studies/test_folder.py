import pytest

from fairltc.errors import StoreError
from fairltc.studies.folder import StudyFolder


def write(path, part="first", command="simulate"):
    folder = StudyFolder(path, command, ["data"])
    with folder.writing(f"# {part}\n"):
        (path / "data").mkdir()
        (path / "data" / part).touch()
    return folder.config


def test_a_command_replaces_its_own_files_and_leaves_the_rest(tmp_path):
    write(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert write(tmp_path, "second").read_text() == "# second\n"
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["second"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["config.yaml", "data"])
def test_another_file_of_the_same_name_is_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(StoreError, match=f"{name} was not written by fairltc simulate"):
        write(tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_the_folder_of_another_command_is_kept(tmp_path):
    write(tmp_path, command="hrs")
    with pytest.raises(StoreError, match="not written by fairltc simulate"):
        write(tmp_path)


def test_an_edited_config_is_kept(tmp_path):
    write(tmp_path).write_text("seed: 1")
    with pytest.raises(StoreError, match="has been edited"):
        write(tmp_path)


@pytest.mark.parametrize("name", ["first", "added"])
def test_edited_sources_are_kept(tmp_path, name):
    write(tmp_path)
    (tmp_path / "data" / name).write_text("mine")
    with pytest.raises(StoreError, match="data has been edited"):
        write(tmp_path)


def test_an_interrupted_write_leaves_no_config_and_can_be_repeated(tmp_path):
    config = write(tmp_path)
    with pytest.raises(KeyboardInterrupt), StudyFolder(tmp_path, "simulate", ["data"]).writing("# second\n"):
        raise KeyboardInterrupt
    assert not config.exists()
    assert write(tmp_path).exists()


def test_what_is_no_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="is a file"):
        write(tmp_path / "file")
    with pytest.raises(StoreError, match="cannot be written"):
        write(tmp_path / "file" / "below")
    with pytest.raises(StoreError, match="not a URL"):
        StudyFolder(tmp_path.as_uri(), "simulate", [])

from hashlib import sha256

from maxstable.report.page.provenance import provenance_section


def test_a_folder_of_inputs_is_listed_file_by_file(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(name)
    listed = provenance_section([tmp_path], None, tmp_path / "report.html")["inputs"]
    assert listed == [(name, sha256(name.encode()).hexdigest()) for name in "ab"]

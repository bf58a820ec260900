import pytest

from beatstack.errors import UsageError
from beatstack.records.sheet import read_sheet

ROWS = [
    ["record", "path", "Rate (Hz)", "channels", "time range", "phases", "group", "exclude", "age"],
    ["04015", "a/é 1.csv", "512.5", "I|II", "10-70", "rest=0-60|row=60-90.5", "007", "", "34"],
    ["00735", "physionet:db/1.0/x", "", "", "", "", "NA", "moved", "=1+1"],
]


@pytest.fixture
def sheet(tmp_path):
    def read(text, codec="utf-8", path_column=None):
        (tmp_path / "sheet.csv").write_bytes(text.encode(codec))
        return read_sheet(tmp_path / "sheet.csv", path_column)

    return read


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_sheet_reads_the_same_however_it_is_saved(delimiter, codec, sheet, tmp_path):
    lines = ["My study", "", *(delimiter.join(row) for row in ROWS), delimiter * 8]
    text = "\r\n".join(lines).replace(".5", ",5" if delimiter == ";" else ".5")
    first, second = sheet(text, codec)
    assert (first.record, first.path, first.columns["group"]) == (
        "04015",
        f"{tmp_path}/a/é 1.csv",
        "007",
    )
    assert first.input == {
        "sampling_rate": 512.5,
        "channels": ["I", "II"],
        "time_range_s": (10, 70),
    }
    assert (first.phases, first.exclude) == ({"rest": (0, 60), "row": (60, 90.5)}, "")
    assert (second.record, second.path, second.input) == ("00735", "physionet:db/1.0/x", {})
    assert (second.exclude, second.columns["group"], second.columns["age"]) == (
        "moved",
        "NA",
        "=1+1",
    )


def test_a_flag_and_a_reason_make_an_exclusion(sheet):
    rows = sheet("file,exclude,reason\na.edf,yes,noisy\nb.csv.gz,no,\nc,TRUE,\n")
    reasons = {row.record: row.exclude for row in rows}
    assert reasons == {"a": "noisy", "b": "", "c": "excluded in the sample sheet"}


@pytest.mark.parametrize(
    "text",
    ["record,reason\na,NA", "record,exclude\na,0.0", "record,start_s,phases,exclude\na,NA,NA,#N/A"],
)
def test_what_r_and_pandas_write_for_nothing_sets_and_excludes_nothing(text, sheet):
    (row,) = sheet(text)
    assert (row.exclude, row.input, row.phases) == ("", {}, {})


def test_a_sheet_in_two_encodings_does_not_split_a_group(sheet):
    mixed = "record,group\na,café\n".encode() + "b,café\n".encode("cp1252")
    with pytest.raises(UsageError, match="Save it as CSV UTF-8"):
        sheet(mixed.decode("latin-1"), "latin-1")


def test_species_is_read_in_any_case_and_may_be_left_open(sheet):
    rows = sheet("record,Species\na,Mouse\nb,NA\nc,\n")
    assert [row.species for row in rows] == ["mouse", "", ""]


@pytest.mark.parametrize("heading", ["specimen", "specimens", "subspecies", "species_id"])
def test_a_column_that_only_resembles_species_is_the_users_own(heading, sheet):
    (row,) = sheet(f"record,{heading}\na,7\n")
    assert (row.species, row.columns[heading]) == ("", "7")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,age\na,3", "no header with a column `record` or `path`"),
        ("record,path", "lists no record"),
        ("record\na\nA", "line 3: record A is on line 2 too"),
        ("record\n../a", "cannot name a result file"),
        ("record,group\n,a", "neither a record nor a path"),
        ("record,sampling_rat\na,5", "misspelt sampling_rate"),
        ("record,rate,fs\na,5,5", "two columns stand for sampling_rate"),
        ("record,rate\na,fast", "line 2: sampling_rate is 'fast'"),
        ("record;rate\na;1.000", "decimal or a thousands mark"),
        ("record;stop_s\na;1.200", "decimal or a thousands mark"),
        ("record,time_range\na,70-10", "rising seconds"),
        ("record,phases\na,rest", "rest=0-60"),
        ("record,channels\na,I,II", "no heading"),
        ('record,group\na,"x\nb,y\n', "quote"),
    ],
)
def test_a_faulty_sheet_names_the_cause(text, cause, sheet):
    with pytest.raises(UsageError) as caught:
        sheet(text)
    assert cause in str(caught.value)


def test_an_unnamed_code_page_is_not_guessed(sheet):
    with pytest.raises(UsageError, match="UTF-8"):
        sheet("record,group\na,контроль", "cp1251")


def test_a_name_too_long_for_a_file_is_refused(tmp_path):
    (tmp_path / "study.csv").write_text(f"record,path\n{'x' * 250},a.csv\n")
    with pytest.raises(UsageError, match=r"line 2: .* over 240 bytes"):
        read_sheet(tmp_path / "study.csv")


def test_a_path_that_climbs_out_of_a_linked_folder_leads_where_a_shell_goes(tmp_path):
    (tmp_path / "study/sheets").mkdir(parents=True)
    (tmp_path / "link").symlink_to("study/sheets")
    (tmp_path / "link/study.csv").write_text("path\n../raw/a.csv\n./b.csv\n")
    paths = [row.path for row in read_sheet(tmp_path / "link/study.csv")]
    assert paths == [str(tmp_path.resolve() / "study/raw/a.csv"), str(tmp_path / "link/b.csv")]


def test_species_may_hold_anything_and_says_what_was_not_understood(sheet):
    pig, person, mouse = sheet("record,species\na,pig\nb,Homo sapiens\nc,Mus musculus\n")
    assert [row.species for row in (pig, person, mouse)] == ["", "human", "mouse"]
    assert [row.columns["species"] for row in (pig, person)] == ["pig", "Homo sapiens"]
    assert "species, pig, is none of" in pig.warning
    assert person.warning == mouse.warning == ""


@pytest.mark.parametrize("heading", ["specie", "speceis"])
def test_a_misspelt_species_is_accepted_with_a_warning(heading, sheet):
    (row,) = sheet(f"record,{heading}\na,rat\n")
    assert (row.species, row.columns[heading]) == ("", "rat")
    assert f"column {heading} is not named species" in row.warning


def test_a_databases_table_is_a_sheet_once_its_path_column_is_named(sheet, tmp_path):
    text = (
        "ecg_id,rate,reason,scp_codes,filename_lr,filename_hr,group\n"
        "1,72,pain,\"{'NORM': 100.0, 'SR': 0.0}\",records100/0/00001_lr,records500/0/00001_hr,x\n"
    )
    with pytest.raises(UsageError, match="set path_column"):
        sheet(text)
    (row,) = sheet(text, path_column="filename_hr")
    assert (row.record, row.path) == ("00001_hr", f"{tmp_path}/records500/0/00001_hr")
    assert (row.input, row.exclude, row.columns["group"], row.columns["rate"]) == (
        {},
        "",
        "x",
        "72",
    )
    with pytest.raises(UsageError, match=r"no column filename_h, .* begins: ecg_id,rate"):
        sheet(text, path_column="filename_h")


def test_records_places_the_bare_names_of_a_databases_table(sheet, tmp_path):
    (tmp_path / "RECORDS").write_text("data/1\n")
    listed, absent = sheet("ID,Age\n1,51\n2,64\n", path_column="ID")
    assert (listed.path, listed.exclude) == (f"{tmp_path}/data/1", "")
    assert "RECORDS" in absent.exclude

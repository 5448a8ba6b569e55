import pytest

from drivers.code_pages import decode_settings, guess_code_page
from drivers.errors import InputError
from edge.settings.loader import load_settings


def settings(text, page):
    said = []
    return decode_settings(text.encode(page), "site.yaml", said.append), "".join(said)


@pytest.mark.parametrize(
    "site",
    [
        *("Cañar", "Peñón nº 2", "São João", "Subestação", "Süd-Öl Straße", "Liège", "L’Haÿ", "Œuvre à Île", "Forlì"),
        *("Tromsø", "Växjö", "Hämeenkylä", "Hveragerði", "Nord – 20 °C, 95 mm²", "«Ñuble»", "Camões", "2ª línea"),
    ],
)
def test_western_settings_are_read_and_the_encoding_is_named(site):
    text, said = settings(f"site: {site}\n", "cp1252")
    assert text == f"site: {site}\n"
    assert "Windows-1252" in said


@pytest.mark.parametrize(
    ("site", "page"),
    [
        *(("Южная", "cp1251"), ("ТП-5", "cp1251"), ("Южная", "cp866"), ("南变电站", "gbk"), ("センター", "cp932")),
        *(("Łódź", "cp1250"), ("Poznań", "cp1250"), ("Plzeň", "cp1250"), ("Győr", "cp1250"), ("Mělník", "cp1250")),
        *(("Cañar", "cp850"), ("Müller", "cp850")),
    ],
)
def test_other_code_pages_are_refused_by_name_until_declared(site, page):
    with pytest.raises(InputError, match=f"line 2: .*# encoding: {page}$"):
        settings(f"\nsite: {site}\n", page)
    assert settings(f"# encoding: {page}\nsite: {site}\n", page) == (f"# encoding: {page}\nsite: {site}\n", "")


@pytest.mark.parametrize("line", ["site: south  # Южная", "password: хЪ1§"])
def test_comments_and_passwords_need_not_be_western(line):
    assert settings(line, "cp1251") == (line.encode("cp1251").decode("cp1252"), "")


def test_a_hash_within_quotes_starts_no_comment():
    with pytest.raises(InputError, match="cp1251"):
        settings('site: "ПС #2 Южная"', "cp1251")


@pytest.mark.parametrize("page", ["utf-8", "utf-8-sig", "utf-16"])
def test_unicode_needs_no_word(page):
    assert settings("# encoding: cp1251\nsite: Южная", page) == ("# encoding: cp1251\nsite: Южная", "")


def test_utf_8_that_is_cut_within_a_character_is_still_that():
    assert guess_code_page("Напряжение".encode()[:-1]) is None


def test_the_daemons_settings_are_judged_so(tmp_path, caplog):
    rest = "\nsources: {a: {url: 'tcp://127.0.0.1:4712', idcode: 7}}\n"
    rest += "points: {b: {source: a, voltage: V1, current: I1, nominal_kv: 22}}\n"
    path = tmp_path / "site.yaml"
    path.write_bytes(f"site: Cañar{rest}".encode("cp1252"))
    assert load_settings(path).site == "Cañar"
    assert "Windows-1252" in caplog.text
    path.write_bytes(f"site: Южная{rest}".encode("cp1251"))
    with pytest.raises(InputError, match="cp1251, in which it says 'Южная'"):
        load_settings(path)

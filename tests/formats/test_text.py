"""Text without a byte-order mark that is not UTF-8: Western text is read, and other scripts are refused."""

from pathlib import Path

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.base.table import TableSettings, read_table
from hydrouc.formats.base.text import decode, encoding_doubt
from hydrouc.formats.base.toml_file import read_toml

WESTERN = [
    "Chute-à-Caron, l\u2019Île-d\u2019Orléans, CŒUR, créée, çà et là, «\xa0Péribonka\xa0», l\u2019«Été»",
    "Røldal, Sør-Åa, Å, Ærøskøbing, Blåsjø, Øvre Årdal, æøå, ÅÄÖ",
    "São Simão, Foz do Iguaçu, GERAÇÃO, Estações, Três Irmãos, 1ª, Nº 2, ¿Qué año? ¡Él!",
    "Größe, GRÖßE, Häusling, Füße, „Überlauf“, »Öl«, m ü. M., müNN, Müller\xb4s",
    "Þjórsá, Búðarháls, Kárahnjúkar, Þórðarhöfði, þýðing, þæði, á, þú",
    "Pyhäkoski, Ämmä, Äänekoski, hääyö, Määttälä, Jõesuu, jäääär, öö, Šiauliai",
    "hm³, m³/s, m³s-¹, m³·s¯¹, 4 °C, n°1, ±½, €/MWh, k€, £5, US¢, 2\xd7Ø800, 5 µm, ‰, Capacité¹, © §3",
    "“Été” \u2018à\u2019 \u2013 PrixÉnergie, QualitéEau, Débit…, •Écluse, ¯¯¯¯¯, Nord\u2013Süd",
]
FOREIGN = [
    ("cp1251", "Саяно-Шушенская"),
    ("cp1251", "ГЭС-1"),
    ("cp1251", "Зея"),
    ("koi8-r", "Братск"),
    ("cp866", "Волжская"),
    ("cp1253", "Κρεμαστά"),
    ("cp1255", "ירדן"),
    ("cp1256", "أسوان"),
    ("cp874", "ภูมิพล"),
    ("gbk", "三峡"),
    ("gbk", "1号"),
    ("big5", "德基"),
    ("shift_jis", "黒部"),
    ("shift_jis", "奥只見"),
    ("shift_jis", "ダム"),
    ("euc_jp", "佐久間"),
    ("cp949", "소양강"),
    ("cp1250", "Włocławek"),
    ("cp850", "Köln"),
]


@pytest.mark.parametrize("text", WESTERN)
def test_western_text_is_read(text):
    assert decode(Path("a.csv"), text.encode("cp1252")) == text


@pytest.mark.parametrize(("encoding", "name"), FOREIGN)
def test_other_code_pages_are_refused(encoding, name):
    with pytest.raises(
        InputError, match=r"a\.toml, line 2: .*not (valid )?UTF-8.*Save the file with the UTF-8"
    ):
        decode(Path("a.toml"), f'format = 1\rname = "{name}"\r'.encode(encoding))


def test_utf8_pasted_into_a_western_file_is_refused():
    with pytest.raises(InputError, match=r"line 2: .*'BlÃ¥'"):
        decode(Path("a.csv"), "Røldal,Sør\n".encode("cp1252") + "Blå".encode())


def test_a_table_is_read_in_the_code_page_that_is_named(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("\n".join(["plant", "Зея"]).encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2: .*Set encoding under .table. in the week file, or save"):
        read_table(path, ["plant"], settings_home="the week file")
    for encoding, name in (("cp1251", "Зея"), ("cp1252", "Çåÿ")):
        table = read_table(path, ["plant"], settings=TableSettings(encoding=encoding))
        assert list(table.texts("plant")) == [name]


@pytest.mark.parametrize(("encoding", "name"), FOREIGN)
def test_comments_alone_block_nothing(tmp_path, encoding, name):
    (path := tmp_path / "a.toml").write_bytes(f'# "{name}\nname = "#1" # {name}\nx = 2'.encode(encoding))
    assert read_toml(path) == {"name": "#1", "x": 2}
    assert decode(Path("a.ini"), f" ; {name}\nx = 2".encode(encoding)).endswith("\nx = 2")


@pytest.mark.parametrize(
    ("file", "text", "line"),
    [
        ("a.toml", '# Зея\nname = "Б1"', 1),  # alone, that name could be Western
        ("a.toml", '# Зея\nname = "Зея"', 2),
        ("a.toml", 'name = "\\"# Зея"', 1),
        ("a.toml", "name = '# Зея'", 1),
        ("a.toml", 'name = """a"\n# Зея"""', 2),
        ("a.toml", "name = '''\n# Зея'''", 2),
        ("a.ini", "name = a ; Зея", 1),
        ("a.csv", "# Зея", 1),
    ],
)
def test_what_is_not_a_comment_is_refused(file, text, line):
    with pytest.raises(InputError, match=f"line {line}: .*not Western"):
        decode(Path(file), text.encode("cp1251"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1250", name) for name in ("Černá", "Střekov", "Štěchovice", "Čierny Váh", "Dębe", "Koroń")),
        *(("cp1250", name) for name in ("Peruća", "Đale", "Erőmű", "Porţile", "Stânca Costeşti")),
        *(("cp1254", name) for name in ("K\u0131ğ\u0131", "Keban Baraj\u0131", "İkizdere", "Eşen")),
        *(("cp1257", name) for name in ("Pļaviņas", "Rīga", "Elektrėnai", "Kruonio aukštis")),
    ],
)
def test_a_second_reading_draws_a_warning(encoding, name):
    doubt = encoding_doubt(f"plant\n{name}\n".encode(encoding), "Set encoding.")
    assert any(f'{word!r} with encoding = "{encoding}"' in doubt for word in name.split())
    assert doubt.endswith(" Set encoding.")
    assert encoding_doubt(name.encode(), "") is None
    assert encoding_doubt(name.encode("utf-16"), "") is None


@pytest.mark.parametrize(
    "text",
    [
        *WESTERN,
        *("Débit (m³/s)", "Rivière", "Røldal", "Høyanger", "Blåsjø", "São Simão", "Vazão", "Año", "Größe"),
        *("Paraná", "Château", "Forêt", "Città", "Iguaçu", "Río", "€/MWh", "°C", "plain"),
    ],
)
def test_western_text_draws_no_warning(text):
    assert encoding_doubt(text.encode("cp1252"), "") is None

import pytest

from gateway.base.errors import Invalid
from gateway.broadcasts.list_encodings import decode_list
from gateway.broadcasts.lists import Sheet, WhichColumn

A, B = "+55 11 99999-0001", "5511999990002"


def read(text, *variables, column=None):
    found = Sheet(text, column).recipients(variables)
    return [(each.row, each.to, *(each.variables or {}).values()) for each in found]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_title_empty_rows_and_any_header(separator, line_end):
    rows = ["Clientes 2026,,", "", "ENDEREÇO,Desde,Cel", f'"Rua A, 1; fundos",25/05/2026,{A}', ",,"]
    rows += [f"Rua B,2026-05-25,{B}", "Rua C,,"]
    text = line_end.join(rows).replace(",", separator).replace(f"A{separator} 1", "A, 1")
    assert read(text, "endereco") == [(4, A, "Rua A, 1; fundos"), (6, B, "Rua B"), (7, "", "Rua C")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{A}\n{B}", [(1, A), (2, B)]),
        (f"{A}, {B}", [(1, A), (2, B)]),
        (f"My list\nPhone\n12345\n{B}", [(3, "12345"), (4, B)]),
        (f"Ana,123\nBen,{B}", [(1, "123"), (2, B)]),
        (f"name,phone\nAna,none\nBen,{B}", [(2, "none"), (3, B)]),
        (f"sep=;\nname;phone\nSilva, Ana;{A}", [(2, A)]),
        (f"name;phone\nAna;5,51199E+12\nBen;{B}", [(2, "5,51199E+12"), (3, B)]),
        (f"Clientes;Dezembro\nNome;Cel\nAna;{A}", [(3, A)]),
        (f"name,WhatsApp (E.164)\nAna,{A}", [(2, A)]),
        (f"name,phone\nAna,phone lost\nBen,{B}", [(2, "phone lost"), (3, B)]),
        (f"id,total,phone\n17,1234567.50,{A}", [(2, A)]),
    ],
)
def test_no_row_is_lost_or_misread(text, expected):
    assert read(text) == expected


def test_it_asks_when_two_columns_could_hold_the_numbers():
    text = f"Name,Home,Mobile\nAna,{A},{B}\nBen,,{A}"
    with pytest.raises(WhichColumn, match="Home or Mobile") as question:
        Sheet(text)
    assert question.value.choices == {"B": "Home", "C": "Mobile"}
    assert read(text, column="mobile") == read(text, column="C") == [(2, B), (3, A)]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "No phone numbers"),
        ("name\nAna", "No phone numbers"),
        (f"nome,phone\nAna,{A}", "no column named name. It has: nome, phone"),
        (f"name,name,phone\nAna,Silva,{A}", "Several columns"),
        (f'name,phone\nAna,{A}\n"Ben,{B}\nCy,{B}', "Row 3 has a quotation mark"),
    ],
)
def test_a_list_that_cannot_be_read_says_why(text, advice):
    with pytest.raises(Invalid, match=advice):
        read(text, "name")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *((each, "João Conceição") for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        ("cp1252", "João Conceição, Müller, Peña"),
        ("mac_roman", "João Conceição, José"),
        ("cp1250", "Łukasz Wałęsa, Michał"),
        ("cp1252", "O’Brien “Bob” – ok…"),
        ("cp1252", "José +55\xa011\xa099999\xa00001"),
        ("cp1252", "¿Qué? ¡Hola! Peña"),
        ("cp1252", "Niccolò, Forlì"),
        ("cp1252", "D´Ávila, Nº 1, Simões"),
        ("mac_roman", "María Peña"),
        ("cp850", "João Conceição, Müller"),
        ("cp1250", "Ştefan Mănescu"),
        ("cp1250", "Kovačić Đorđe"),
        ("cp1250", "Győző Erdős"),
        ("cp1254", "İbrahim Işık"),
        ("cp1254", "Ayşe Yılmaz, Doğan"),
        ("cp1257", "Jānis Bērziņš"),
        ("cp1251", "Имя Телефон Анна Иванова Сергей Петров"),
        ("cp1256", "الاسم محمد علي مريم"),
    ],
)
def test_usual_encodings(encoding, names):
    assert decode_list(f"name;{names};{A}".encode(encoding)) == f"name;{names};{A}"


def test_a_workbook_or_an_unclear_encoding_is_refused_with_the_way_to_save_it():
    japanese = f"山田太郎,佐藤花子,{A}"
    for raw in (b"PK\x03\x04\x14\x00", japanese.encode("cp932")):
        with pytest.raises(Invalid, match="CSV UTF-8"):
            decode_list(raw)
    assert decode_list(japanese.encode("cp932"), "shift_jis") == japanese

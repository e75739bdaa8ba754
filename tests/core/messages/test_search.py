import re
import unicodedata
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.messages import search_words
from gateway.core.messages.search_words import terms_of, words_of
from tests.support.gateway import Gateway
from tests.support.media_files import encoded

FINDS = {
    "Você já pagou o CAFÉ?": ["cafe", "voce pagou", "Café", "PAG", "ｃａｆｅ"],
    "Große Straße in İstanbul": ["strasse", "istanbul"],
    "我明天去北京开会，iPhone坏了": ["北京", "会", "明天去", "iphone", "北京 坏了"],
    "東京でラーメンを食べる": ["ラーメン", "ﾗｰﾒﾝ", "食べ"],
    "서울에서 만나요": ["서울"],
    "ฉันชอบกินข้าวผัด": ["ข้าว"],
    "مَرْحَبًا، أين الفاتورة رقم ٤٥٦؟": ["مرحبا", "اين", "فاتوره", "الفاتورة", "456"],
    "मुझे किताब चाहिए": ["किताब"],
    "Привет, ёжик 🎉": ["ПРИВЕТ", "ежик", "🎉"],
    "near AND NOT o'clock 100% a_b": ["NEAR", "AND", '"NOT', "o'clock*", "(100%)", "a_b", "not\0"],
}
MISSES = [
    "京北",
    "कातिब",
    "cafe strasse",
    "afe",
    "cafe OR strasse",
    "words:cafe",
    "*",
    "' | !",
    "\\",
]


@pytest.fixture(
    scope="module", params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)]
)
def server(request, tmp_path_factory):
    is_postgres = request.param == "postgresql"
    if is_postgres == request.config.getoption("--postgres"):
        yield request.getfixturevalue("shared_gateway")
        return
    url = request.getfixturevalue("postgres").new_database() if is_postgres else None
    gateway = Gateway(tmp_path_factory.mktemp("search"), GATEWAY_DATABASE_URL=url)
    try:
        yield gateway.start()
    finally:
        gateway.kill()


@pytest.fixture
def account(server):
    account = server.account()
    yield account
    server.delete(account.path)


def found(account, words, **params):
    return [message["body"] for message in account.messages(q=words, **params)]


def test_words_are_found_as_people_type_them_and_are_never_syntax(account):
    for body in FINDS:
        account.receive(body)
    for body, queries in FINDS.items():
        for query in queries:
            assert found(account, query) == [body], query
    for query in MISSES:
        assert found(account, query) == [], query
    assert len(found(account, " ")) == len(FINDS)


def test_edits_and_deletions_show_before_and_after_indexing(server, account):
    for indexed_first in (True, False):
        edited, deleted = account.receive("apple"), account.receive("cherry")
        if indexed_first:
            assert found(account, "apple") == ["apple"]
        edit = {"message_id": edited["message_id"], "body": "banana"}
        server.post(f"{account.path}/sandbox/edits", edit)
        server.post(f"{account.path}/sandbox/deletions", {"message_id": deleted["message_id"]})
        assert found(account, "apple") == found(account, "cherry") == []
    assert found(account, "banana") == ["banana"] * 2


def test_search_keeps_to_its_account_and_chat_and_has_pages(server, account):
    other = server.account()
    for n in range(3):
        account.receive(f"order {n}", history=n == 0)
    account.send("order 3", "15550100002")
    other.receive("order elsewhere")

    first = server.get(f"{account.path}/messages", q="order", limit=3)
    assert [message["body"] for message in first["data"]] == ["order 3", "order 2", "order 1"]
    assert found(account, "order", cursor=first["next_cursor"]) == ["order 0"]
    assert found(account, "order", chat_id="+1 555 010 0002") == ["order 3"]

    server.delete(other.path)
    account.receive("order 4")
    assert len(found(account, "order")) == 5


def test_names_of_files_and_places_and_the_longest_texts_are_searched(account):
    account.receive("file", type="document", media=encoded(b"x", filename="Invoice_77.pdf"))
    account.receive("pin", type="location", location={"latitude": 1, "longitude": 2, "name": "Zoo"})
    account.receive("".join(chr(0x4E00 + n * n % 20_011) for n in range(65_000)) + " finale")
    account.receive("x" * 65_536)
    assert (found(account, "invoice 77"), found(account, "zoo")) == (["file"], ["pin"])
    assert len(found(account, "x" * 200)) == len(found(account, "finale")) == 1


@given(st.text())
def test_any_text_finds_itself_with_plain_words(text):
    words = words_of(text)
    assert not any(re.search(r"[\0-/:-`{-\x7f]", word) for word in words)
    assert {term.word for term in terms_of(text)} <= set(words)


def test_a_long_text_is_folded_in_short_pieces(monkeypatch):
    lengths, normalize = [], unicodedata.normalize
    spy = SimpleNamespace(
        normalize=lambda form, text: lengths.append(len(text)) or normalize(form, text)
    )
    monkeypatch.setattr(search_words, "unicodedata", spy)
    assert search_words.words_of("a" + "\u0316\u0301" * 32_767 + " fim") == ["a", "fim"]
    assert max(lengths) < 500
    assert search_words.words_of(normalize("NFD", "한국 ação ") * 999) == [
        "한",
        "국",
        "한국",
        "acao",
    ]

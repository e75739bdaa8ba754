import pytest

from tests.support.media_files import picture
from tests.support.meta_accounts import MetaAccount

pytestmark = pytest.mark.slow

LIST = "Name;Home;Mobile\n" + "".join(
    f"João <{n}>;+1555030000{n};+1555020000{n}\n" for n in range(5)
)


def upload(tab, label, name, content):
    tab.field(label).set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})


def test_from_an_upload_to_a_cancelled_broadcast_and_its_report(gateway, account, tab):
    gateway.patch(account.path, {"sends_per_minute": 1})
    tab.open(f"/accounts/{account.id}").follow("Broadcasts").follow("New broadcast")
    tab.fill({"Name": "Sundays", "Text": "Hi {{name}}"})
    upload(tab, "List", "list.xlsx", b"PK\x03\x04")
    tab.press("Preview").sees("CSV UTF-8")
    upload(tab, "List", "list.csv", (LIST + "Bia;;5,51199E+12").encode("cp1252"))
    upload(tab, "File", "shop.png", picture())
    tab.press("Preview").sees("Home or Mobile")
    assert tab.faults() == []
    tab.field("Column of phone numbers").select_option(label="Mobile")
    tab.press("Preview").sees("Hi João <0>").press("Change").sees("list.csv is uploaded")
    tab.press("Preview").sees("about 5 minutes").sees("format the column as text")
    assert (tab.faults(), account.messages()) == ([], [])
    tab.press("Send 5 messages").sees("1 of 5 done")
    assert tab.faults() == []
    tab.confirm("Cancel the broadcast").sees("Cancelled before they left: 4")
    with tab.page.expect_download() as download:
        tab.follow("Download the report")
    assert download.value.path().read_text().count('"cancelled"') >= 4
    (sent,) = account.messages(status="read")
    assert (sent["type"], sent["to"]) == ("image", "15550200000")
    assert tab.follow("Broadcasts").sees("Sundays").faults() == []


def test_a_template_asks_for_its_values(gateway, graph, tab):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    template = {"id": "1", "name": "news", "language": "en_US", "status": "APPROVED"}
    template["components"] = [{"type": "BODY", "text": "Hello {{1}}"}]
    graph._assets[cloud.remote.config["business_account_id"]].templates.append(template)
    tab.open(f"/accounts/{cloud.id}/broadcasts/new")
    tab.fill({"Name": "News", "Or paste numbers": "name\tphone\nAna\t15550200001", "Text": "Hi"})
    tab.press("Preview").sees("window will be closed for 1").press("Change")
    tab.field("Template").select_option(label="news (en_US)")
    tab.press("Preview").fill({"Body {{1}}": "{{name}}"}).press("Preview").sees("Hello Ana")
    tab.press("Send 1 message").sees("Completed")
    assert cloud.wait_sent()[0]["template"]["name"] == "news"

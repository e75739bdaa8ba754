from gateway.base import clock
from tests.support.meta_accounts import MetaAccount

LIST = "Clientes\nNOME;Celular\nJoão;+55 11 98888-0001\n\nBia;5,51199E+12\n"


def test_a_list_is_previewed_sent_and_reported(cli, account, tmp_path):
    (tmp_path / "list.csv").write_bytes(LIST.encode("cp1252"))
    ours = ("-a", account.id)
    new = ("broadcasts", "new", "list.csv", "--body", "Oi {{nome}}", *ours)
    preview = cli(*new, "--dry-run").stdout
    assert "Oi João" in preview and "Row 5, 5,51199E+12" in preview
    assert "--yes" in cli(*new, exits=2).stderr
    assert account.messages() == []
    done = cli.json(*new, "--yes")
    assert (done["status"], done["counts"]["read"]) == ("completed", 1)
    assert "1/1" in cli("broadcasts", "list", *ours).stdout
    assert "invalid_number" in cli("broadcasts", "show", done["id"], *ours).stdout
    assert (
        '"3","\'+55 11 98888-0001","read"' in cli("broadcasts", "report", done["id"], *ours).stdout
    )
    later = cli.json(*new, "--yes", "--send-at", clock.iso(clock.now() + clock.DAY))
    assert "1 cancelled" in cli("broadcasts", "cancel", later["id"], *ours).stdout


def test_a_templates_variables_come_from_columns(cli, gateway, graph, tmp_path):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    parts = [{"type": "BODY", "text": "Oi {{1}}"}]
    template = {"name": "news", "language": "pt_BR", "status": "APPROVED", "components": parts}
    graph._assets[cloud.remote.config["business_account_id"]].templates.append(template)
    (tmp_path / "list.csv").write_text(LIST)
    new = ("broadcasts", "new", "list.csv", "--template", "news", "-a", cloud.id, "--yes")
    assert "--param '1={{name}}'" in cli(*new, exits=1).stderr
    cli(*new, "--param", "1={{nome}}")
    (sent,) = cloud.wait_sent()
    assert sent["template"]["components"][0]["parameters"] == [{"type": "text", "text": "João"}]

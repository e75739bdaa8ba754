import os
import pty
import shlex
import subprocess

from tests.support.waiting import wait_for


def test_an_account_is_renamed_disconnected_reconnected_and_deleted(cli, gateway, account):
    other = gateway.account()
    assert cli.json("accounts", "rename", account.id, "Vendas ☕")["name"] == "Vendas ☕"
    cli("accounts", "rename", account.id, " ", exits=2)
    assert "accounts match" in cli("accounts", "disconnect", exits=1).stderr

    assert f"accounts connect {account.id}" in cli("accounts", "disconnect", "vendas ☕").stderr
    assert gateway.get(account.path)["status"] == "disconnected"
    cli("accounts", "connect", account.id)
    wait_for(lambda: gateway.get(account.path)["status"] == "connected")

    assert cli.json("accounts", "delete", "Vendas ☕") == {"id": account.id, "deleted": True}
    assert [each["id"] for each in gateway.get("/v1/accounts")["data"]] == [other.id]
    cli("accounts", "delete", account.id, exits=1)
    cli("accounts", "delete", exits=2)  # Never "the only one".


def test_hints_work_when_there_are_several_accounts(cli, account):
    hint = cli("accounts", "new", "second", "--provider", "sandbox").stderr
    cli(*shlex.split(hint.split("`")[1])[-5:])
    option = cli("messages", exits=1).stderr.split("`")[1]
    assert "Hello" in cli("messages", *option.split()).stdout


def test_a_linked_account_must_be_paired_again_after_a_logout(cli, gateway, linked):
    assert f"accounts pair {linked.id}" in cli("accounts", "logout").stderr
    assert gateway.get(linked.path)["status"] == "disconnected"
    assert f"accounts pair {linked.id}" in cli("accounts", "connect").stderr


def test_a_terminal_is_asked_before_an_account_is_deleted(cli, gateway, account):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"n\n")
    command = [*gateway.command, "accounts", "delete", account.id]
    options = gateway.options(**cli.env)
    done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, **options)
    os.close(keyboard)
    os.close(terminal)
    assert done.returncode == 1 and "[y/N]" in done.stderr
    assert gateway.get(account.path)["status"] == "connected"

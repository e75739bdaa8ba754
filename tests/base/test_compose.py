import pytest

from gateway.base.compose import changed_settings


@pytest.mark.parametrize(
    ("name", "written", "given", "advice"),
    [
        ("GATEWAY_SECRET_KEY", "hunter$two", "hunter", "need the changed key"),
        ("GATEWAY_ADMIN_PASSWORD", '"hunter$$2"', "hunter$2", "reset the password"),
        ("GATEWAY_SMTP_URL", "smtp://a:$hunter@h", "smtp://a:@h", "single quotes"),
        ("GATEWAY_SECRET_KEY", "'hunter$two'", "hunter$two", None),
        ("GATEWAY_SECRET_KEY", "${FROM_THE_SHELL}", "hunter", None),
        ("GATEWAY_PORT", "9000", "8000", None),
        ("ANOTHER_PROGRAMS", "hunter$two", "hunter", None),
    ],
)
def test_a_value_that_compose_changed_is_named_and_not_shown(
    tmp_path, name, written, given, advice
):
    (path := tmp_path / ".env").write_text(f"{name}={written}\n")
    found = list(changed_settings(path, {name: given}))
    assert len(found) == bool(advice)
    assert all(name in each and advice in each and "hunter" not in each for each in found)


def test_a_missing_or_foreign_file_does_not_stop_the_start(tmp_path):
    path = tmp_path / ".env"
    assert list(changed_settings(path, {})) == []
    path.write_text("GATEWAY_PORT: 9000\n")
    assert list(changed_settings(path, {})) == []

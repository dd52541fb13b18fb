"""`sitepilot check` with no server."""

import json

from tests.opcua.bench import site_text
from tests.support.cases import case_path
from tests.support.programs import free_port, sitepilot


def write_site(folder, more="", port=1, **opcua):
    path = folder / "site.toml"
    path.write_text(site_text(port, **opcua) + more)
    return path


def test_the_summary_counts_what_is_in_the_files(tmp_path):
    (tmp_path / "orders.csv").write_text("date,product,quantity\n2027-01-04,p1,5\n2027-01-05,p1,6\n")
    site = write_site(tmp_path, '[orders]\nfile = "orders.csv"\n')
    report = json.loads(sitepilot("check", site, "--json").out)
    assert report == {
        **{"ok": True, "problem": None, "site": "Link [bold]test", "areas": 2, "products": 1, "utilities": 1},
        **{"inputs": 8, "outputs": 6, "order_lines": 2, "series": {}, "warnings": []},
    }
    result = sitepilot("check", site)
    assert (result.code, "Link [bold]test" in result.out, "8 read, 6 written" in result.out) == (
        0,
        True,
        True,
    )


def test_a_bad_site_or_order_file_is_bad_input(tmp_path):
    site = write_site(tmp_path, '[orders]\nfile = "orders.csv"\n')
    result = sitepilot("check", site, "--json")
    assert (result.code, result.out, "orders.csv: cannot be read" in result.err) == (2, "", True)
    (tmp_path / "orders.csv").write_text("date,product,quantity\n2027-01-04,p1,5\n2027-02-31,p1,6\n")
    result = sitepilot("check", site)
    assert (result.code, "line 3" in result.err) == (2, True)
    result = sitepilot("check", write_site(tmp_path, "sampling = 5\n"))
    assert (result.code, 'did you mean "sampling_ms"' in result.err) == (2, True)


def test_a_missing_secret_is_a_warning_since_systemd_may_bring_it(tmp_path):
    site = write_site(tmp_path, security="sign_and_encrypt", user="u", password_file="secret")
    result = sitepilot("check", site)
    assert (result.code, "opcua.password_file" in result.err) == (0, True)
    (tmp_path / "secret").write_text("x")
    assert sitepilot("check", site).err == ""


def test_a_site_that_the_agent_would_refuse_gets_a_warning(tmp_path):
    site = write_site(tmp_path)
    site.write_text(site.read_text().replace('rate_tag = "s=FI1.PV"', ""))
    result = sitepilot("check", site)
    assert (result.code, "areas.a1.rate_tag" in result.err) == (0, True)


def test_connect_needs_an_opcua_table():
    result = sitepilot("check", case_path("two-areas/site.toml"), "--connect")
    assert (result.code, "opcua: this table is required" in result.err) == (2, True)


def test_an_absent_server_is_one_message(tmp_path):
    port = free_port()
    result = sitepilot("check", write_site(tmp_path, port=port), "--connect", "--json")
    report = json.loads(result.out)
    assert (result.code, report["ok"], report["tags"]) == (1, False, [])
    assert result.err == f"sitepilot: {report['problem']}\n"
    assert report["problem"].startswith(
        f"cannot reach opc.tcp://127.0.0.1:{port}: the connection was refused"
    )

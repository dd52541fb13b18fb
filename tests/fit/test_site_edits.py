import pytest

from agent.files.site import load_site
from agent.files.site_edits import edited_site

BEFORE = """# Our works. Vérifié.
[site]
name = "Works"
timezone = "UTC"

[utilities.steam]
capacity = 30      # t/h
header = {normal=12.0,deadband=0.2,gain=10}

# The products
[products.base]
margin = 1
tank = { min = 10, max = 100 }  # the old tank

[areas.maker]
product = "base"
max_rate = 10   # nameplate
utilities = { steam = 1 }   # a guess

[orders]
file = "data/orders.csv"  # from the ERP

[areas.user]
product = "base"
max_rate = 5
utilities.steam = { per_unit = 4, flow_tag = "s=FI210.PV" }

[areas.third]
product = "base"
max_rate = 5
[areas.third.utilities]
steam = 2.0  # measured once
"""
CHANGES = {
    ("utilities", "steam", "header", "gain"): 6.12345,
    ("utilities", "steam", "demand"): 3.0,
    ("products", "base", "tank", "level_noise"): 0.25,
    ("areas", "maker", "max_rate"): 11.0,
    ("areas", "maker", "utilities", "steam", "per_unit"): 1.1,
    ("areas", "user", "utilities", "steam", "per_unit"): 3.6,
    ("areas", "user", "utilities", "steam", "fixed"): -0.5,
    ("areas", "third", "utilities", "steam", "per_unit"): 2.2,
    ("areas", "third", "utilities", "steam", "fixed"): 1.0,
}
AFTER = (
    BEFORE.replace("gain=10}\n", "gain=6.123}\ndemand = 3\n")
    .replace("max = 100 }", "max = 100, level_noise = 0.25 }")
    .replace("max_rate = 10 ", "max_rate = 11 ")
    .replace("steam = 1 }   #", "steam = 1.1 } #")
    .replace('4, flow_tag = "s=FI210.PV" }', '3.6, flow_tag = "s=FI210.PV", fixed = -0.5 }')
    .replace("steam = 2.0", "steam = { per_unit = 2.2, fixed = 1 }")
)


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")])
def test_only_the_figures_change(tmp_path, encoding, line_end):
    path = tmp_path / "site.toml"
    path.write_bytes(BEFORE.replace("\n", line_end).encode(encoding))
    assert edited_site(path, load_site(path), CHANGES, tmp_path / "new.toml") == AFTER.replace("\n", line_end)


def test_paths_lead_to_the_same_files_from_another_folder(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(BEFORE, "utf-8")
    text = edited_site(path, load_site(path), {}, tmp_path / "fitted" / "site.toml")
    assert text == BEFORE.replace("data/orders.csv", "../data/orders.csv")

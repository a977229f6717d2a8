import pytest


def test_a_table_is_made_reused_listed_and_cleared(smre, strict_json):
    line = "calibrate --shape 12x10 --sets squares:1-2 --draws 200 --cache-dir tables --json"
    first, second = smre(line), smre(f"{line} --alpha 0.5")
    assert "Calibrating" in first.stderr and second.stderr == ""
    made, reused = strict_json(first.stdout), strict_json(second.stdout)
    assert (made["cached"], reused["cached"], made["draws"]) == (False, True, 200)
    assert made["constraints"] == 2 * (12 * 10 + 11 * 9) and made["threshold"] > reused["threshold"]
    assert made["coverage"] == pytest.approx(0.9, abs=0.02)
    assert [bound.keys() for bound in made["bounds"]] == [{"shape", "statistic", "bound"}] * 4

    [table] = strict_json(smre("calibrate --list --cache-dir tables --json").stdout)["tables"]
    assert (table["shape"], table["draws"]) == ([12, 10], 200)
    assert "12x10" in smre("calibrate --list --cache-dir tables").stdout
    assert "Deleted 1 table " in smre("calibrate --clear --cache-dir tables").stdout
    assert smre("calibrate --list --cache-dir tables").stdout.startswith("0 tables")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--shape 1024 --preset frick2012-signal --threshold 4", "97,450 constraints"),
        ("--shape 8x8 --balance per-scale --draws 50", "Joint coverage"),
    ],
)
def test_the_table_ends_with_a_summary(smre, flags, words):
    assert words in smre(f"calibrate {flags}").stdout


@pytest.mark.parametrize(
    "flags",
    ["", "--list --clear", *(f"--shape {s}" for s in ("0x5", "5x", "2x2x2x2", "big", "999999x999999"))],
)
def test_a_bad_shape_is_refused(refused, flags):
    assert "--shape" in refused(f"calibrate {flags}", status=2)

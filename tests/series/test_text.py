import pytest

from raydispatch.core.errors import InputError
from raydispatch.series.model import Column, Schema
from raydispatch.series.read import read_series
from raydispatch.series.text import decode, read_bytes

ROWS = "".join(f"31.01.2022 {hour:02}:00;{hour},5\n" for hour in range(24))


@pytest.mark.parametrize("header", ["Zeit;Dänemark [€/MWh]", "Fecha;Precio español", "Tid;Pris (øre/kWh)"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_reads_alike_however_it_was_saved(encoding, header):
    assert decode(f"{header}\n{ROWS}".encode(encoding), "file") == f"{header}\n{ROWS}"


@pytest.mark.parametrize(
    "text", ["name: Bië Nälö-Riçgögî", "name: 绩沧蜂铬绩沧蜂铬", "a." * 400, "# ─── ✓ → ───"]
)
def test_utf8_is_never_taken_for_anything_else(text):
    assert decode(text.encode(), "file") == text


def test_japans_exchange_is_read_in_its_own_code_page():
    text = f"受渡日;時刻コード;システムプライス(円/kWh)\n{ROWS}"
    assert decode(text.encode("cp932"), "file") == text


@pytest.mark.parametrize(
    "data",
    [
        f"# Цены на электроэнергию за прошлый год\ntime;price\n{ROWS}".encode("cp1251"),
        f"time;price\n{ROWS}".replace(";", ";£").replace("£price", "price (£/MWh)").encode("cp1252"),
        f"time;price\n{ROWS}".replace("\n", "\r").encode(),
        f"time;price\n{ROWS}\x1a".encode(),
        b"".join(f"time;price\n{row}\n".encode("utf-8-sig") for row in ROWS.splitlines()),
    ],
    ids=["another script", "pounds", "old Mac", "DOS", "joined"],
)
def test_the_numbers_survive_whatever_saved_them(saved, data):
    assert read_series(saved(data), Schema((Column("price"),)))["price"].sum() == 288


def test_what_is_not_a_small_file_is_refused(saved, tmp_path):
    for path, cause in (
        (saved(b"a" * (2**20 + 1), name="large"), "limit of 1 MB"),
        (tmp_path / "absent", "No such file"),
        (tmp_path, "directory"),
    ):
        with pytest.raises(InputError, match=cause):
            read_bytes(path, 2**20)

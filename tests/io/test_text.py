import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsicd_jax.errors import InputError
from hsicd_jax.io.conventions import band_names
from hsicd_jax.io.conventions.text import read_mtl, read_xml

WORDS = st.from_regex(r"[A-Z][A-Z0-9_]{0,6}", fullmatch=True).filter(lambda word: word != "GROUP")


def test_an_mtl_file_comes_back_however_it_is_saved(tmp_path, seeded):
    groups = st.dictionaries(
        WORDS, st.dictionaries(WORDS, WORDS, min_size=1, max_size=3), max_size=3
    )
    encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "gbk"])

    @seeded
    @given(groups, encodings, st.sampled_from(["\n", "\r\n", "\r"]))
    def check(groups, encoding, end):
        lines = ["GROUP = FILE", "  it was 20°C"]
        for name, keys in groups.items():
            pairs = (f'    {key} = "{value}"' for key, value in keys.items())
            lines += [f"  GROUP = {name}", *pairs, f"  END_GROUP = {name}"]
        (tmp_path / "MTL.txt").write_bytes(end.join([*lines, "END"]).encode(encoding))
        assert read_mtl(tmp_path / "MTL.txt") == groups

    check()


def test_a_bands_name_has_one_plain_form(seeded):
    prefixes = st.sampled_from(["B", "b", "B0", "Band ", "band_", "SR_B", "LC08_L2SP_T1_SR_B"])

    @seeded
    @given(prefixes, st.integers(1, 400), st.sampled_from(["", "_10m", "_median"]), st.text())
    def check(prefix, number, ending, other):
        assert band_names.key(f"{prefix}{number}{ending}") == f"B{number}"
        assert band_names.key(band_names.key(other)) == band_names.key(other)

    check()


@pytest.mark.parametrize(
    ("text", "message"),
    [('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"), ("<a><b></a>", "cannot be read")],
)
def test_xml_that_no_product_has(tmp_path, text, message):
    (tmp_path / "x.xml").write_text(text)
    with pytest.raises(InputError, match=f"x.xml: .*{message}"):
        read_xml(tmp_path / "x.xml")

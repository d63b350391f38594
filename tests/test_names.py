import pytest

from online_bci.errors import BciError
from online_bci.names import clean_label, find_channels, label_key


def test_channels_match_whatever_their_order_case_padding_or_age():
    offered = ["T3", "EEG C4-Ref", "Fc3.", " cz "]
    assert find_channels(["FC3", "Cz", "C4", "T7"], offered, "run.edf") == [2, 3, 1, 0]


def test_a_strip_with_both_t3_and_t7_keeps_them_apart():
    assert find_channels(["T7", "t3"], ["T3", "T7"], "run.edf") == [1, 0]


def test_missing_and_repeated_channels_are_named():
    with pytest.raises(BciError, match=r"run\.edf lacks 1 of the 2 channels needed: C4"):
        find_channels(["C3", "C4"], ["C3", "Cz"], "run.edf")
    with pytest.raises(BciError, match="more than one channel named 'C3'"):
        find_channels(["C3"], ["C3", "c3."], "run.edf")


@pytest.mark.parametrize(
    "spellings",
    [
        ("2", 2, 2.0, "2.000000000000000", " +2 ", "2e0", "02"),
        ("100", "100.0", "1e2"),
        ("0", "-0.0", ".0"),
        ("left", "LEFT", " Left\0"),
        ("S 1", "S  1", "s1"),
        ("Füße", "Fu\u0308ße"),
    ],
)
def test_spellings_of_one_label(spellings):
    assert {label_key(label) for label in spellings} == {label_key(spellings[0])}
    assert clean_label(spellings[0]) == spellings[0]


def test_different_labels_stay_apart():
    labels = ["1", "10", "-1", "0.1", "1.5", "T1", "12345678901234567", "12345678901234568"]
    assert len({label_key(label) for label in labels}) == len(labels)

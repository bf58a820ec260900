import numpy as np

from beatstack.methods.measures import vectors
from beatstack.methods.measures.figure import Missing


def test_limb_leads_in_two_units_give_no_axis():
    assert vectors.to_frontal(["I", "II"], ["mV", "counts"]) is Missing.NO_LIMB_LEADS


def test_a_lead_whose_name_is_not_its_alone_has_no_part_in_the_axis():
    matrix = vectors.to_frontal(["I", "aVF", "II", "ECG II"], ["mV"] * 4)
    np.testing.assert_allclose(matrix, [[1, 0, 0, 0], [0, 2 / np.sqrt(3), 0, 0]], atol=1e-12)


def test_one_limb_lead_gives_no_axis():
    assert vectors.to_frontal(["II", "V1"], ["mV", "mV"]) is Missing.NO_LIMB_LEADS

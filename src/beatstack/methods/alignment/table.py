"""Every alignment method. Adding one takes a function in this folder and a line here.

The functions are named, not imported, so that reading the settings does not wait for Numba.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    function: str  # `module:function`, in this folder
    description: str
    citation: str
    colour: str  # told apart by colour-blind readers: Okabe and Ito's palette, then Tol's
    default: bool = True
    pairwise: bool = False  # compares each trial with a reference, not with the other trials


_LAGUNA = "Laguna et al. 1994"
_GARDE = "Garde et al. 2012"

# fmt: off
METHODS = {
    "fiducial": Method("landmarks:fiducial", "the detector's point", "", "#999999", pairwise=True),
    "double_level": Method("landmarks:double_level", "midpoint of two level crossings", _LAGUNA, "#E69F00", pairwise=True),
    "matched_filter": Method("landmarks:matched_filter", "peak of the matched filter", _LAGUNA, "#56B4E9", pairwise=True),
    "integral": Method("integrals:integral", "normalized integral", "Laguna et al. 1990", "#CC79A7", pairwise=True),
    "integral_squared": Method("integrals:squared", "normalized integral of the square", _LAGUNA, "#882255", pairwise=True),
    "integral_corrected": Method("integrals:corrected", "the same, corrected for noise", _LAGUNA, "#332288", pairwise=True),
    "woody": Method("woody:woody", "iterated correlation with the average", "Woody 1967", "#009E73"),
    "woody_improved": Method("woody:improved", "Woody's, own trial left out", "Cabasson and Meste 2008", "#999933", default=False),
    "eigen": Method("eigen:eigen", "eigenvalue ratio, by coordinate search", _GARDE, "#0072B2"),
    "eigen_brute": Method("eigen_search:brute", "eigenvalue ratio, by brute force", _GARDE, "#000000", default=False),
    "eigen_simplex": Method("eigen_search:simplex", "eigenvalue ratio, by Nelder-Mead", _GARDE, "#AA4499", default=False),
    "weighted_ml": Method("weighted_ml:weighted_ml", "whitened, noise-weighted maximum likelihood", "", "#D55E00"),
}
# fmt: on

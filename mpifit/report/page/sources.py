"""The works that a methods paragraph may cite, by the form in which it cites them."""

from collections.abc import Iterable

_REFERENCES = {
    "Akaike 1974": "Akaike H. 1974. A new look at the statistical model identification. "
    "IEEE Transactions on Automatic Control 19:716-723.",
    "Brown 2014": "Brown JM. 2014. Detection of implausible phylogenetic inferences using posterior predictive "
    "assessment of model fit. Systematic Biology 63:334-348.",
    "Chen et al. 2019": "Chen W, Kenney T, Bielawski J, Gu H. 2019. Testing adequacy for DNA substitution models. "
    "BMC Bioinformatics 20:349.",
    "Crotty et al. 2020": "Crotty SM, Minh BQ, Bean NG, Holland BR, Tuke J, Jermiin LS, von Haeseler A. 2020. GHOST: "
    "recovering historical signal from heterotachously evolved sequence alignments. Systematic Biology.",
    "Felsenstein 1981": "Felsenstein J. 1981. Evolutionary trees from DNA sequences: a maximum likelihood approach. "
    "Journal of Molecular Evolution 17:368-376.",
    "Felsenstein 1985": "Felsenstein J. 1985. Confidence limits on phylogenies: an approach using the bootstrap. "
    "Evolution 39:783-791.",
    "Goldman 1993": "Goldman N. 1993. Statistical tests of models of DNA substitution. "
    "Journal of Molecular Evolution 36:182-198.",
    "Goremykin 2019": "Goremykin V. 2019. A novel test for absolute fit of evolutionary models provides a means to "
    "correctly identify the substitution model and the model tree. Genome Biology and Evolution.",
    "Hoff et al. 2016": "Hoff M, Orf S, Riehm B, Darriba D, Stamatakis A. 2016. Does the choice of nucleotide "
    "substitution models matter topologically? BMC Bioinformatics. doi:10.1186/s12859-016-0985-x.",
    "Robinson and Foulds 1981": "Robinson DF, Foulds LR. 1981. Comparison of phylogenetic trees. "
    "Mathematical Biosciences 53:131-147.",
    "Schwarz 1978": "Schwarz G. 1978. Estimating the dimension of a model. Annals of Statistics 6:461-464.",
    "Soubrier et al. 2012": "Soubrier J, et al. 2012. The influence of rate heterogeneity among sites on the time "
    "dependence of molecular rates. Molecular Biology and Evolution 29:3345-3358.",
    "Yang 1994": "Yang Z. 1994. Maximum likelihood phylogenetic estimation from DNA sequences with variable rates "
    "over sites: approximate methods. Journal of Molecular Evolution 39:306-314.",
}


def references(sentences: Iterable[str]) -> list[str]:
    text = " ".join(sentences)
    return [reference for citation, reference in _REFERENCES.items() if citation in text]

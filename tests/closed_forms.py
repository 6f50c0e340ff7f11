"""Textbook formulas, against which the library's density matrices are held."""


def distilled_weights(first, second, protocol="dejmps"):
    """A round's chance and the kept link's Bell weights by name: numbers, arrays or symbols."""
    if protocol == "bbpssw":
        # On Werner states, the rotations that DEJMPS adds change nothing.
        chance, kept = distilled_weights(_twirled(first), _twirled(second))
        return chance, _twirled(kept)
    if protocol == "cnot":
        first, second = (w | {"phi-": w["psi-"], "psi-": w["phi-"]} for w in (first, second))
    (a1, b1, c1, d1), (a2, b2, c2, d2) = (
        (link["phi+"], link["psi-"], link["psi+"], link["phi-"]) for link in (first, second)
    )
    chance = (a1 + b1) * (a2 + b2) + (c1 + d1) * (c2 + d2)
    return chance, {
        "phi+": (a1 * a2 + b1 * b2) / chance,
        "phi-": (a1 * b2 + b1 * a2) / chance,
        "psi+": (c1 * c2 + d1 * d2) / chance,
        "psi-": (c1 * d2 + d1 * c2) / chance,
    }


def _twirled(weights):
    others = (weights["phi-"] + weights["psi+"] + weights["psi-"]) / 3
    return {"phi+": weights["phi+"], "phi-": others, "psi+": others, "psi-": others}

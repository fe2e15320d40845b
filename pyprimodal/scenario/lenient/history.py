"""The keys of a history as papers write them, such as `η(N)`, `cₛ` or `λ/Σ`.

A name is read only if papers agree on its meaning. For the others, there is advice.
"""

import re

from ...errors import InputError, unknown_name
from ...inflation.history.model import KEYS
from .pasted import as_pasted, pasted_advice, spelling

# Names are compared in lower case, with no underscores, braces or spaces.
_KEY_OF = {key.lower().replace("_", ""): key for key in KEYS} | {
    **dict.fromkeys(("hubble", "hubblerate"), "H"),
    **dict.fromkeys(("eps", "varepsilon", "epsilonh", "epsilon1"), "epsilon"),
    "epsilon2": "eta",
    "soundspeed": "c_s",
    "lambda/sigma": "lambda_over_sigma",
}
_ADVICE = {
    r"(eta|delta)(h|v|phi|par|parallel|sr)?(\(n\))?": (
        "Papers differ over eta. Here it is epsilon'/epsilon, which is 2 (epsilon - eta_H) for "
        "eta_H = -(d^2 phi/dt^2) / (H dphi/dt)."
    ),
    r"(m|mass|mu)(s|eff|iso|sigma)?(\^?2|sq|squared)?(/h(\^?2)?)?(\(n\))?": (
        "Papers differ over the mass. Here mass_squared is the effective one outside the horizon, "
        "over H^2, which is m_s^2 / H^2 + 4 turn_rate^2 in many papers."
    ),
    r"(omega|eta(perp|⊥)|thetadot|turn)(/h)?(\(n\))?": (
        "Here turn_rate is the angle through which the path bends in an e-fold."
    ),
    r"cs(\^?2|sq|squared)(\(n\))?": 'Give the speed itself, as in c_s = "sqrt(...)".',
    r".*\((t|tau|k|phi)\)": "A history is a function of N, the e-folds since the pivot crossed.",
    r"(h|epsilon)(0|\*|star|\(0\))": "The value at N = 0 is called just H, or epsilon with eta.",
}


def _bare(typed: str) -> str:
    return re.sub("[_{}]", "", spelling(typed)).replace("[", "(").replace("]", ")")


def history_key(typed: str) -> str | None:
    """The key that a name stands for, if there is no doubt of it."""
    return _KEY_OF.get(_bare(typed).removesuffix("(n)"))


def checked_history_key(typed: str) -> str:
    """The key that a name stands for, or else an error that says what may be meant."""
    if key := history_key(typed):
        return key
    advice = [text for form, text in _ADVICE.items() if re.fullmatch(form, _bare(typed[:60]))]
    raise InputError(
        f"{unknown_name('key of a history', as_pasted(typed), KEYS)} "
        + (pasted_advice(typed) or " ".join([*advice, "A constant belongs under [parameters]."]))
    )


def history_formula(key: str, text: str) -> str:
    """A key's formula without its left side, which must name that key."""
    left, equals, right = text.partition("=")
    left = left.strip(" :")
    if not equals or not re.fullmatch(r"[^-+*()]+(\([^()]*\))?", left[:60]):
        return text
    if history_key(left) != key:
        mend = f"If that is {key} as defined here, give the right-hand side alone."
        raise InputError(
            f'The history\'s {key} begins "{as_pasted(left)} =". {pasted_advice(left) or mend}'
        )
    return right.strip(" ")

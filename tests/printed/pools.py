"""The pools whose formulas are printed. Each is a template, so that it has a twin with other numbers."""

import re
from typing import NamedTuple


class Pool(NamedTuple):
    """In `template`, <a|b> is a in the pool and b in its twin."""

    template: str
    rules: list[str]
    totals: list[float]

    def text(self, twin: bool = False) -> str:
        model = re.sub(r"<([^|<>]*)\|([^|<>]*)>", r"\2" if twin else r"\1", self.template)
        return f"[model]\n{model}\n"


def independent(*laws: str) -> str:
    members = (f"{{ name = 'm{i}', law = {law} }}" for i, law in enumerate(laws))
    return f"type = 'independent'\nmembers = [{', '.join(members)}]"


def claims(mean: str) -> str:
    frequency = f"frequency = {{ law = 'poisson', mean = {mean} }}"
    return f"'compound', {frequency}, severity = {{ law = 'exponential', mean = <1|1.5> }}"


def hyperbolic(mixing: str) -> str:
    vectors = "location = [10, <20|18>, 5]\nskew = [0.5, -0.3, <2|1>]"
    return f"type = 'hyperbolic'\n{PLAIN}\n{vectors}\nscale = {MATRIX}\n{mixing}"


NAMES = r"""names = ["=1+1", "R&D_{50%} \\ é 保险 Ж", "say \"no\" """ + "and on " * 30 + '"]'
PLAIN = "names = ['007', 'TRUE', '1e3']"
MATRIX = "[[4, <1|2>, -0.5], [<1|2>, <9|7>, 2], [-0.5, 2, 6]]"
MOMENTS = f"mean = [<10|13>, 20, 5]\ncovariance = {MATRIX}"
FAR = [33.0, -150.0, -4.0, 0.0, 50.0, 215.0, 3000.0]
GAMMA = "'gamma', shape = <5|4>, scale = 1"
COUNTS = [
    "'poisson', mean = <4|3>",
    "'negative-binomial', size = 2, mean = <3|2>",
    "'binomial', trials = 9, probability = <0.3|0.4>",
    "'discrete', values = [0, <2|3>], probabilities = [0.7, 0.3]",
    "'inverse-gaussian', mean = 1, shape = <4|5>",
    "'uniform', min = 0, max = <2|3>",
    claims("2"),
]
TAILS = [
    "'lognormal', meanlog = 0, sdlog = <0.2|0.3>",
    "'weibull', shape = <1.5|2>, scale = 2",
    "'pareto', shape = 60, scale = <9|8>",
    "'exponential', mean = <2|3>",
    "'uniform', min = 0, max = 2",
]
STRAIGHT = ["euler:wang", "squared", "absolute", "holistic:tvar", "proportional"]
TAIL, MEANS, ESSCHER = ["squared:tail"], ["euler:var"], ["weighted:esscher"]
EXPONENTIAL = ["euler:exponential"]
REGIMES = f"""type = 'normal-mixture'\n{PLAIN}
[[model.regimes]]\nprobability = <0.9|0.8>\n{MOMENTS}
[[model.regimes]]\nprobability = <0.1|0.2>\nmean = [14, 22, <25|30>]\nsd = [5, 4, 9]\ncorrelation = 0.7"""
POOLS = [
    Pool(f"type = 'normal'\n{NAMES}\n{MOMENTS}", STRAIGHT + TAIL + EXPONENTIAL, FAR),
    Pool(
        f"type = 'normal'\n{PLAIN}\nmean = [1e6, <3e6|2e6>, 1]\ncovariance = {MATRIX}",
        EXPONENTIAL,
        [4e6, -5.0, 9e6],
    ),
    Pool(f"type = 'laplace'\n{PLAIN}\n{MOMENTS}", TAIL + EXPONENTIAL, FAR),
    Pool(f"type = 'student-t'\ndof = <4.5|7>\n{PLAIN}\n{MOMENTS}", TAIL, [*FAR, 1e40]),
    Pool(f"type = 'student-t'\ndof = 300\n{PLAIN}\n{MOMENTS}", TAIL, FAR),
    Pool(f"type = 'student-t'\ndof = 1e6\n{PLAIN}\n{MOMENTS}", TAIL, FAR),
    Pool(independent(GAMMA, *COUNTS), ESSCHER + EXPONENTIAL, [30.0, 0.01, 15.0, 400.0]),
    Pool(independent(*TAILS), ["absolute"], [9.0, 0.05, 80.0, 3000.0]),
    Pool(independent(*TAILS, GAMMA), ["absolute"], [9.0, 0.05, 3000.0]),
    Pool(independent(GAMMA, "'gamma', shape = 0.3, scale = <8|5>"), MEANS, [9.0, 1e-6, 60.0, 1e5]),
    Pool(
        independent(*(f"'exponential', mean = {mean}" for mean in ["1", "<2.5|3>", "7"])),
        MEANS,
        [9.0, 1e-5, 0.4, 5000.0],
    ),
    Pool(independent(claims("2"), claims("<5|3>")), ["euler:wang"], [9.0, 0.0, 300.0]),
    Pool(REGIMES, MEANS + ESSCHER, FAR),
    Pool(hyperbolic("lambda = -0.5\nchi = <2|3>\npsi = 2"), MEANS + ESSCHER, FAR),
    Pool(hyperbolic("lambda = <1.3|0.8>\nchi = 0\npsi = 2"), MEANS + ESSCHER, [*FAR, 35.0]),
    Pool(hyperbolic("lambda = <-3.2|-4>\nchi = 5\npsi = 0"), MEANS, [*FAR, 1e9]),
    Pool(
        independent(*(f"'gamma', shape = {k}, scale = <{1 + k % 7}|2.{k}>" for k in range(1, 41))),
        ESSCHER,
        [4000.0],
    ),
]

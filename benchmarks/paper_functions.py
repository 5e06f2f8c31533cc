"""The 18 functions of the paper's Table 1, with the results that its Table 2 reports.

Each formula takes coordinates as numbers or as arrays. Where the paper gives no domain, it is
±10 here. Two slips in its table are corrected: the last term of Lévi's function is printed
twice, and McCormick's minimum is -1.91322.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, hypot, pi, sin, sqrt


def ackley(x, y):
    waves = exp((cos(2 * pi * x) + cos(2 * pi * y)) / 2)
    return np.e + 20 - 20 * exp(-0.2 * sqrt((x**2 + y**2) / 2)) - waves


def sphere(*x):
    return sum(value**2 for value in x)


def rosenbrock(*x):
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (x[i] - 1) ** 2 for i in range(len(x) - 1))


def beale(x, y):
    return (1.5 - x + x * y) ** 2 + (2.25 - x + x * y**2) ** 2 + (2.625 - x + x * y**3) ** 2


def goldstein_price(x, y):
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    inner = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return first * (30 + (2 * x - 3 * y) ** 2 * inner)


def booth(x, y):
    return (x + 2 * y - 7) ** 2 + (2 * x + y - 5) ** 2


def bukin(x, y):
    return 100 * sqrt(abs(y - 0.01 * x**2)) + 0.01 * abs(x + 10)


def matyas(x, y):
    return 0.26 * (x**2 + y**2) - 0.48 * x * y


def levi(x, y):
    middle = (x - 1) ** 2 * (1 + sin(3 * pi * y) ** 2)
    return sin(3 * pi * x) ** 2 + middle + (y - 1) ** 2 * (1 + sin(2 * pi * y) ** 2)


def camel(x, y):
    return 2 * x**2 - 1.05 * x**4 + x**6 / 6 + x * y + y**2


def easom(x, y):
    return -cos(x) * cos(y) * exp(-((x - pi) ** 2) - (y - pi) ** 2)


def cross_in_tray(x, y):
    return -1e-4 * (abs(sin(x) * sin(y) * exp(abs(100 - hypot(x, y) / pi))) + 1) ** 0.1


def eggholder(x, y):
    return -(y + 47) * sin(sqrt(abs(y + x / 2 + 47))) - x * sin(sqrt(abs(x - y - 47)))


def holder_table(x, y):
    return -abs(sin(x) * cos(y) * exp(abs(1 - hypot(x, y) / pi)))


def mccormick(x, y):
    return sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1


def schaffer_2(x, y):
    return 0.5 + (sin(x**2 - y**2) ** 2 - 0.5) / (1 + 0.001 * (x**2 + y**2)) ** 2


def schaffer_4(x, y):
    return 0.5 + (cos(sin(abs(x**2 - y**2))) ** 2 - 0.5) / (1 + 0.001 * (x**2 + y**2)) ** 2


def styblinski_tang(*x):
    return sum(value**4 - 16 * value**2 + 5 * value for value in x) / 2


@dataclass(frozen=True)
class Function:
    name: str
    formula: Callable
    bounds: list
    argmin: tuple
    minimum: float

    def __call__(self, points):
        return self.formula(*np.transpose(points))

    def on_unit_square(self, points):
        """The function in two dimensions, with its domain mapped to the unit square."""
        low, high = np.transpose(self.bounds[:2])
        return self(low + points * (high - low))


def box(reach, dimension=2):
    return [(-reach, reach)] * dimension


FUNCTIONS = [
    Function("Ackley", ackley, box(5), (0, 0), 0),
    Function("Sphere", sphere, box(10, 10), (0,) * 10, 0),
    Function("Rosenbrock", rosenbrock, box(10, 3), (1,) * 3, 0),
    Function("Beale", beale, box(4.5), (3, 0.5), 0),
    Function("Goldstein-Price", goldstein_price, box(2), (0, -1), 3),
    Function("Booth", booth, box(10), (1, 3), 0),
    Function("Bukin 6", bukin, [(-15, -5), (-3, 3)], (-10, 1), 0),
    Function("Matyas", matyas, box(10), (0, 0), 0),
    Function("Lévi 13", levi, box(10), (1, 1), 0),
    Function("Three-hump camel", camel, box(5), (0, 0), 0),
    Function("Easom", easom, box(100), (pi, pi), -1),
    Function("Cross-in-tray", cross_in_tray, box(10), (1.34941, 1.34941), -2.06261),
    Function("Eggholder", eggholder, box(512), (512, 404.2319), -959.6407),
    Function("Hölder table", holder_table, box(10), (8.05502, 9.66459), -19.2085),
    Function("McCormick", mccormick, [(-1.5, 4), (-3, 4)], (-0.54719, -1.54719), -1.91322),
    Function("Schaffer 2", schaffer_2, box(100), (0, 0), 0),
    Function("Schaffer 4", schaffer_4, box(100), (0, 1.25313), 0.292579),
    Function("Styblinski-Tang", styblinski_tang, box(5), (-2.903534,) * 2, -78.33233),
]

ITERATIONS = (100, 500, 2000)

# Table 2 as printed, since the digits give the rounding: SA, GA and ASOC at those iterations.
PUBLISHED = {
    "Ackley": "0.3483 0.5114 0.1249 | 0.04712 0.01396 0.00036 | 0.06824 0.008 0.008",
    "Sphere": "0.9262 0.4082 0.327 | 0.01725 0.0057 0.00005 | 0.0111 0.0103 0.007",
    "Rosenbrock": "- - - | 48.2698 11.4849 5.8252 | 30.6698 1.0576 1.0576",
    "Beale": "0.8756 0.0121 0.0024 | 0.01988 0.0178 0.0155 | 0.0002 0 0",
    "Goldstein-Price": "3.241 3.1450 3.012 | 3.0318 3.0004 3.0001 | 3.0062 3.0022 3.001",
    "Booth": "5.6841 0.0243 0.0017 | 0.0804 0.0141 0.0007 | 0.0041 0.0004 0.00003",
    "Bukin 6": "0.4879 3.7391 3.4592 | 0.1132 0.1132 0.1132 | 1.2977 0.2921 0.2701",
    "Matyas": "1.6888 0.0366 0.0008 | 0.0016 0.0009 0.00065 | 0.00007 0.00005 0.000006",
    "Lévi 13": "1.4343 0.0235 0.0192 | 0.0004 0 0 | 0.01947 0.0015 0.00001",
    "Three-hump camel": "0.8122 0.0046 0.0014 | 0.2987 0.0002 0.000001 | "
    "0.00015 0.000004 0.000004",
    "Easom": "0 0 0 | -0.00899 -0.009 -0.009 | -0.0088 -0.0089 -0.009",
    "Cross-in-tray": "-1.2934 -2.0209 -2.0602 | -2.06261 -2.06261 -2.06261 | "
    "-2.06261 -2.06261 -2.06261",
    "Eggholder": "-357.904 -282.028 -443.425 | -894.519 -894.568 -933.393 | "
    "-959.64 -959.641 -959.641",
    "Hölder table": "-18.5043 -18.7484 -19.1858 | -19.2074 -19.2085 -19.2085 | "
    "-19.2016 -19.2073 -19.2075",
    "McCormick": "-1.89 -1.9032 -1.913 | -1.913 -1.9132 -1.9132 | -1.9131 -1.9132 -1.9132",
    "Schaffer 2": "0.4388 0.3396 0.1894 | 0.0505 0.0091 0.0046 | 0.0006 0.0005 0.000001",
    "Schaffer 4": "0.5038 0.5002 0.5003 | 0.5001 0.5001 0.5001 | 0.500009 0.500009 0.500009",
    "Styblinski-Tang": "-64.141 -64.177 -64.189 | -78.332 -78.332 -78.332 | "
    "-78.33 -78.331 -78.331",
}


def published(function, method):
    """The three printed results of "SA", "GA" or "ASOC"."""
    return PUBLISHED[function.name].split("|")[["SA", "GA", "ASOC"].index(method)].split()


def matches(value, printed):
    """Whether `value` is as good as a printed result. A bare 0 is read to the most digits used."""
    digits = len(printed.partition(".")[2]) or 6
    return round(value, digits) <= float(printed)

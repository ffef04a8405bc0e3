"""The bounded polytopes among the public inputs, and their volumes."""

import math
import sys
import warnings

from inputs import DATA, public_file

from gpuvol.io.bodies import parse_bodies
from gpuvol.io.input_file import open_input

VOLUMES = {
    "cubocta.ine": 20 / 3,
    "cross_6.ine": 2**6 / math.factorial(6),
    "cross_6.ext": 2**6 / math.factorial(6),
    "birk4.ine": 9.7001763668e-4,
    "cube10.ine": 2.0**10,
    "prod_simplex_5_5.ine": math.factorial(5) ** -2,
    "simplex20.ine": 1 / math.factorial(20),
    "skinny_cube20.ine": 100 * 2.0**20,
    "birk6.ine": 9.4554591964e-13,
    "cube50.ine": 2.0**50,
    "birk10.ine": 8.7820050313e-55,
    "cube100.ine": 2.0**100,
}


def present(names):
    found = [name for name in names if public_file("polytopes", name)]
    return found or sys.exit("There are no polytopes to measure.")


def path_of(name):
    return DATA / "polytopes" / name


def arguments_of(name):
    """Return the keyword for `Polytopes`, so that building it can be timed with the rest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one header miscounts its rows
        return parse_bodies(open_input(path_of(name))).arguments


def rms(errors):
    return math.sqrt(sum(error**2 for error in errors) / len(errors))

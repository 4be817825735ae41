"""The problems, each as a calibrate study and as the plain functions that a peer needs."""

from dataclasses import replace

from problems import host_vector, italy, malaria, small

PROBLEMS = {
    "boarding-school": small.boarding_school,
    "lynx-hare": small.lynx_hare,
    "malawi-seasonal": host_vector.malawi_seasonal,
    "ghana-equilibrium": host_vector.ghana,
    "italy": italy.italy,
    "malaria": malaria.malaria,
}
NAMES = tuple(PROBLEMS)


def problem(name):
    return replace(PROBLEMS[name](), name=name)

from support.examples import Example
from support.formulas import dnf_jobs


def examples():
    for weighted, width in (False, 6), (True, 36):
        for name, job in dnf_jobs(140, 50, width, weighted).items():
            yield Example(f"{name} of a formula", job, 110, 40)

"""A plant of n different units with two crews, up while at most three are down: 2**n states."""

import markovsd as msd
from tests.support import plant

# At t = 1000, which equals the long run to these digits. Storm and a separate uniformization agree.
UNAVAILABILITY = {14: 0.000373385583011, 18: 0.00170194839043, 20: 0.00294018491233}


def chain(n: int) -> msd.Chain:
    converted = msd.to_markov(plant(n), max_states=2**n)
    return converted.replace()  # compiles the matrix, which otherwise waits for the first question


def prism_program(n: int) -> str:
    def failed(count: int) -> str:
        return " + ".join(["0", *(f"x{i}" for i in range(count))])

    lines = ["ctmc", "module plant", *(f"x{i} : [0..1] init 0;" for i in range(n))]
    for i, unit in enumerate(plant(n).units.values()):
        lines.append(f"[] x{i}=0 -> {unit.failure!r} : (x{i}'=1);")
        lines.append(f"[] x{i}=1 & {failed(i)} < 2 -> {unit.repair!r} : (x{i}'=0);")
    return "\n".join([*lines, "endmodule", f'label "down" = {failed(n)} > 3;', ""])

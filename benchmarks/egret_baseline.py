"""A peer: Egret's tight formulation of a pglib-uc file, on HiGHS with one thread. Prints a JSON summary."""

import json
import math
import time

from benchmarks.common import full_path, parser_for


def main() -> None:
    began, parser = time.perf_counter(), parser_for(__doc__)
    parser.add_argument("case", type=full_path)
    parser.add_argument("--gap", type=float, required=True)
    parser.add_argument("--time-limit", type=float, required=True)
    options = parser.parse_args()

    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.environ import SolverFactory

    model = create_tight_unit_commitment_model(create_ModelData(str(options.case)))
    left = max(options.time_limit - (time.perf_counter() - began), 1.0)
    settings = {"mip_rel_gap": options.gap, "time_limit": left, "threads": 1}
    problem = SolverFactory("appsi_highs").solve(model, options=settings, load_solutions=False).problem
    found = [
        at if at is not None and math.isfinite(at) else None
        for at in (problem.upper_bound, problem.lower_bound)
    ]
    gap = None if None in found else (found[0] - found[1]) / abs(found[0])
    print(json.dumps({"objective": found[0], "bound": found[1], "gap": gap}))


if __name__ == "__main__":
    main()

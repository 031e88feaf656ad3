"""Answer one of halmos's SMT queries. This runs in halmos's own environment.

Yices answers most queries in a fraction of Bitwuzla's time, but takes minutes over a few that
Bitwuzla finds easy. So Yices has a short try first.
"""

import subprocess
import sys
from pathlib import Path

_YICES = "yices-smt2", "--smt2-model-format", "--bvconst-in-decimal", "--timeout=2"


def main(query: str) -> None:
    answer = subprocess.run([*_YICES, query], capture_output=True, text=True).stdout
    if answer.startswith(("sat", "unsat")):
        sys.stdout.write(answer)
        return

    import bitwuzla

    options = bitwuzla.Options()
    options.set(bitwuzla.Option.PRODUCE_MODELS, True)
    parser = bitwuzla.Parser(bitwuzla.TermManager(), options)
    declarations = Path(query).read_text(encoding="utf-8").partition("(check-sat)")[0]
    parser.parse(declarations, parse_only=False, parse_file=False)
    result = parser.bitwuzla().check_sat()
    print(result)
    for term in parser.get_declared_funs() if result == bitwuzla.Result.SAT else ():
        # halmos must see the functions too: a model that uses its stand-in for division is refined.
        print(f"(define-fun {term} () {term.sort()} {parser.bitwuzla().get_value(term)})")


if __name__ == "__main__":
    main(sys.argv[1])

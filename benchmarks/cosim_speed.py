"""The processor time of 21 days of minutes through `hearth-edge cosim`, with the example's house as its caller."""

import resource
import subprocess
import sys
from pathlib import Path

DAYS, LIMIT_SECONDS = 21, 180
EXAMPLE = Path(__file__).parents[1] / "examples" / "cosim_house.py"


def main() -> None:
    subprocess.run([sys.executable, EXAMPLE, str(DAYS)], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = used.ru_utime + used.ru_stime
    print(f"{DAYS} days: {seconds:.0f} s of processor time, {1000 * seconds / (DAYS * 1440):.2f} ms a line")
    sys.exit(f"That is over the limit of {LIMIT_SECONDS} s" if seconds > LIMIT_SECONDS else 0)


if __name__ == "__main__":
    main()

"""python -m pp_reserve"""

from pp_reserve.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

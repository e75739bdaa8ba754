import argparse
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from tests.bench import faults
from tests.bench.faults.checks import broken_promises, figures
from tests.bench.faults.mishaps import FAULTS
from tests.bench.faults.run import run
from tests.bench.faults.site import Site
from tests.support.fake_graph import FakeGraph
from tests.support.fakewa import FakeWhatsApp
from tests.support.gateway import Gateway
from tests.support.isolation import isolate
from tests.support.servers import Postgres


def read_options():
    parser = argparse.ArgumentParser(description=faults.__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    parser.add_argument("--faults", type=int, help="how many; by default each kind once")
    parser.add_argument("--only", nargs="+", choices=FAULTS, metavar="FAULT", help="%(choices)s")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--log", type=Path, help="where to keep the gateway's log")
    options = parser.parse_args()
    possible = [name for name in FAULTS if options.postgres or name != "silent-database"]
    kinds = options.only or possible
    if not set(kinds) <= set(possible):
        parser.error("silent-database needs --postgres")
    count = len(kinds) if options.faults is None else options.faults
    options.plan = [kinds[index % len(kinds)] for index in range(count)]
    return options


def main():
    options = read_options()
    isolate()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="faults-")))
        graph, gateway = stack.enter_context(FakeGraph()), Gateway(folder)
        whatsapp = stack.enter_context(FakeWhatsApp(folder))
        if options.log:
            stack.callback(shutil.copy, gateway.log, options.log)
        if options.postgres:
            postgres = Postgres(folder / "postgres").start()
            stack.callback(postgres.stop)
            gateway.env["GATEWAY_DATABASE_URL"] = postgres.new_database()
        site = stack.enter_context(Site(gateway, graph, whatsapp, options.events))
        evidence = run(site, options.events, options.plan, options.seed, tell=print)
    print()
    for name, value in figures(evidence).items():
        print(f"{name:44} {dict(value) if isinstance(value, Counter) else value}")
    print()
    broken = broken_promises(evidence)
    for promise, cases in broken.items():
        print(f"{promise:44} {f'BROKEN {len(cases)} times: {cases[:3]}' if cases else 'kept'}")
    sys.exit(any(broken.values()))


main()

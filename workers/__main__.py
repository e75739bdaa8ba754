"""A worker as the child of `serve`. On its own, it is started with `wa-gateway worker`."""

from gateway.serving.lean import start_lean


def main() -> None:
    start_lean()
    from gateway.children import end_with_parent
    from gateway.serving.entry import run_process
    from workers.process import work

    end_with_parent()
    run_process(work)


main()

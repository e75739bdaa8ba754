from gateway.base.lean import start_lean

start_lean()

from workers.child import work_for_parent  # noqa: E402

work_for_parent()

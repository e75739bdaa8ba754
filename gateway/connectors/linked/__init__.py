"""A number linked as a device, through neonize.

    WhatsApp ─ device/ (a process for each account) ─▶ spool ─▶ intake ─▶ the core
                  ▲ commands, ▼ notices                connector (in `serve`)

`device/` and `translate/` load neonize, and run in the account's process alone.
"""

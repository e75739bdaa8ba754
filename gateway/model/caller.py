"""Who is asking, and what they may see and do."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from sqlalchemy import ColumnElement, true

from gateway.base.errors import Forbidden

Scope = Literal[
    "accounts:read",
    "accounts:manage",
    "messages:read",
    "messages:send",
    "webhooks:read",
    "webhooks:manage",
    "events:read",
    "metrics:read",
]
SCOPES: frozenset[Scope] = frozenset(get_args(Scope))
# Wider than what an agent may do: a route or page must also be marked as open to agents.
AGENT_SCOPES: frozenset[Scope] = frozenset({"accounts:read", "messages:read", "messages:send"})
Role = Literal["admin", "agent"]


@dataclass(frozen=True)
class Caller:
    id: str
    name: str
    is_admin: bool
    scopes: frozenset[Scope] = SCOPES
    # None: every account.
    account_ids: frozenset[str] | None = None
    # The JWT or token that was shown, so that a long request can check it again.
    credential: str | None = field(default=None, repr=False)
    # A person who logs in, and only reads and answers chats.
    is_agent: bool = False

    @property
    def may_pair(self) -> bool:
        """Whoever scans a QR code puts their own number in the account, so not all may see one."""
        return "accounts:manage" in self.scopes

    def require(self, scope: Scope) -> None:
        if scope not in self.scopes:
            raise Forbidden(f"This needs the scope {scope}. Create a token that has it.")

    def refuse_agent(self, what: str = "This") -> None:
        if self.is_agent:
            raise Forbidden(f"{what} is for admins. An agent can only read and answer chats.")

    def require_admin(self, what: str = "This") -> None:
        self.refuse_agent(what)
        if not self.is_admin:
            raise Forbidden(f"{what} is for admins. Log in with POST /v1/auth/login.")

    def sees(self, account_id: str | None) -> bool:
        """None stands for the workspace as a whole."""
        return self.account_ids is None or account_id in self.account_ids

    def visible(self, account_id: ColumnElement[str]) -> ColumnElement[bool]:
        """`sees`, as a condition on a column."""
        return true() if self.account_ids is None else account_id.in_(self.account_ids)


# The gateway itself, and commands run on its data folder.
SYSTEM = Caller("system", "system", is_admin=True)

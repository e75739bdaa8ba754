"""What keeps the AI from answering, and the chats and drafts that it leaves to a person."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from sqlalchemy import select

from gateway.ai.config import load_config, today
from gateway.ai.pauses import count_escalations
from gateway.base.words import plural
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.tables.accounts import ACCOUNTS
from gateway.db.tables.ai import ai_replies, ai_settings
from gateway.db.transaction import Transaction
from gateway.model.caller import SYSTEM

_OVER_BUDGET = Kind("ai_over_budget", "Accounts", "warning", "at once")
_PROMPT_CUT = Kind("ai_prompt_cut", "Accounts", "warning", "at once")
_HANDED_OVER = Kind("chats_waiting", "Accounts", "warning", "never")
_DRAFTS = Kind("drafts_waiting", "Accounts", "ok", "never")
# For all accounts at once: given one account, SQLite would walk all of its replies.
_DRAFT_OWNERS = select(ai_replies.c.account_id).filter_by(status="draft")


def ai_problems(tx: Transaction) -> Iterator[Problem]:
    drafts = Counter(tx.scalars(_DRAFT_OWNERS))
    for account in tx.all(ACCOUNTS.join(ai_settings)):
        problem = partial(Problem, account.id, account.name, path=f"/accounts/{account.id}/ai")
        config, inbox = load_config(tx, account.id), f"/inbox/{account.id}?show="
        if account.ai_enabled and config.is_over_budget:
            fix = (
                f"It has used {config.tokens_used_today} of {config.options.daily_token_budget} "
                f"tokens. Until midnight ({config.options.time_zone}), each chat that writes is "
                "handed over to a person. Raise daily_token_budget to let the AI continue."
            )
            day = today(tx, config.options)
            yield problem(_OVER_BUDGET, "has used up today's token budget", fix, occasion=day)
        if account.ai_enabled and config.learned.prompt_cut_to:
            fix = config.learned.warnings()[0]
            yield problem(_PROMPT_CUT, "has an AI that does not get its whole prompt", fix)
        if amount := count_escalations(tx, SYSTEM, account.id):
            summary = f"has {plural(amount, 'chat')} waiting for a person"
            fix = "The AI handed over, and nobody has answered yet."
            yield problem(_HANDED_OVER, summary, fix, path=inbox + "waiting")
        if amount := drafts[account.id]:
            summary = f"has {plural(amount, 'draft')} to approve"
            fix = "A draft is sent only after someone approves it."
            yield problem(_DRAFTS, summary, fix, path=inbox + "drafts")

"""The cap for each chat and the daily budget."""

from sqlalchemy import func, select, update

from gateway.ai.config import Config, load_config, today
from gateway.ai.failures import Usage
from gateway.ai.learned import Learned
from gateway.ai.options import Options
from gateway.core.alerts.problems import look_for_problems
from gateway.core.alerts.queue import alert_admins
from gateway.core.receiving.notices import first_time
from gateway.core.stats import counters
from gateway.db.tables.ai import ai_replies, ai_settings
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import phone_number_of
from gateway.model.messages import PauseReason


def limit_reached(
    tx: Transaction, account: Record, chat_id: str, config: Config
) -> PauseReason | None:
    """Also tells the admins of a chat that reaches its cap, once a day."""
    options = config.options
    if config.is_over_budget:
        look_for_problems(tx)
        return "token_budget"
    counted = (
        select(func.count()).select_from(ai_replies).where(ai_replies.c.counts_until > tx.steady)
    )
    in_last_hour = tx.scalar(counted.filter_by(account_id=account.id, chat_id=chat_id))
    if in_last_hour >= options.max_replies_per_hour:
        text = (
            f"It sent {in_last_hour} replies there within an hour, so the other side may be a "
            "bot. The chat waits for a person. Answer it or resume it; "
            "max_replies_per_hour sets the limit."
        )
        what = f"stopped answering {phone_number_of(chat_id) or chat_id}"
        if first_time(tx, account.id, "ai", what, today(tx, options)):
            alert_admins(tx, f'The AI of "{account.name}" {what}', text)
        return "reply_limit"
    return None


def remember(tx: Transaction, account: Record, asked: Options, learned: Learned) -> None:
    """Unless the account has another model by now, or `asked` was only tried."""
    if load_config(tx, account.id).options.has_model_of(asked):
        tx.execute(update(ai_settings).filter_by(account_id=account.id).values(learned=learned))
        if learned.prompt_cut_to:
            look_for_problems(tx)


def spend(tx: Transaction, account_id: str, usage: Usage) -> None:
    config = load_config(tx, account_id)
    used = {
        "usage_day": today(tx, config.options),
        "tokens_used": config.tokens_used_today + sum(usage),
    }
    tx.execute(update(ai_settings).filter_by(account_id=account_id).values(used))
    amounts = {"prompt": usage.prompt_tokens, "completion": usage.completion_tokens}
    counters.count(
        tx,
        {
            counters.CounterKey(counters.AI_TOKENS, account_id, kind): n
            for kind, n in amounts.items()
        },
    )

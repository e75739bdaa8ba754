"""The cap for each chat and the daily budget, and telling the admins of trouble."""

from sqlalchemy import func, select, update

from gateway.ai.config import Config, load_config, today
from gateway.ai.failures import Usage
from gateway.ai.learned import Learned
from gateway.ai.options import Options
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
    """Also tells the admins: once a day of the budget, and once a day of each chat."""
    options = config.options
    if config.is_over_budget:
        text = (
            f"It has used {config.tokens_used_today} of {options.daily_token_budget} tokens. "
            f"Until midnight ({options.time_zone}), each chat that writes is handed over to a "
            "person. Raise daily_token_budget to let the AI continue."
        )
        _alert(tx, account, options, "has used up today's token budget", text)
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
        name = phone_number_of(chat_id) or chat_id
        _alert(tx, account, options, f"stopped answering {name}", text)
        return "reply_limit"
    return None


def alert_of_failure(tx: Transaction, account: Record, options: Options, cause: str) -> None:
    text = f"{cause}\n\nThe customer got no answer. No email is sent for more failures today."
    _alert(tx, account, options, "could not write a reply", text)


def remember(tx: Transaction, account: Record, asked: Options, learned: Learned) -> None:
    """Unless the account has another model by now, or `asked` was only tried."""
    if load_config(tx, account.id).options.has_model_of(asked):
        tx.execute(update(ai_settings).filter_by(account_id=account.id).values(learned=learned))
        if learned.prompt_cut_to:
            text = "\n\n".join(learned.warnings())
            _alert(tx, account, asked, "does not get its whole prompt", text)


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


def _alert(tx: Transaction, account: Record, options: Options, what: str, text: str) -> None:
    if first_time(tx, account.id, "ai", what, today(tx, options)):
        alert_admins(tx, f'The AI of "{account.name}" {what}', text)

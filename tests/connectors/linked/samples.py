"""neonize's events, built by hand for the tests of translation."""

from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate.context import TranslationContext, jid_of
from gateway.connectors.linked.translate.incoming import translate_message
from gateway.model.updates import Party

ME = Party("15550100000@s.whatsapp.net", "100000000000000@lid")
NUMBER, ALIAS = "15550100001@s.whatsapp.net", "100000000000001@lid"
GROUP = "120363000000000001@g.us"
CONTEXT = TranslationContext(now=5000, me=ME, other_id={NUMBER: ALIAS, ALIAS: NUMBER}.get)


def info(chat=NUMBER, sender=None, **source):
    ids = {"Chat": jid_of(chat), "Sender": jid_of(sender or chat), "IsGroup": chat == GROUP}
    return wire.MessageInfo(ID="WA1", Timestamp=1000, Pushname="Ana", MessageSource=ids | source)


def translated(message, context=CONTEXT, **source):
    message = e2e.Message(**message) if isinstance(message, dict) else message
    return translate_message(wire.Message(Info=info(**source), Message=message), context).updates


def seen(message, **options):
    (update,) = translated(message, **options)
    return update

"""What a command's handler works with."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.library import NewClient
from gateway.connectors.linked.translate.context import TranslationContext, id_of
from gateway.model import addresses
from gateway.model.failures import refused
from gateway.model.updates import Party


@dataclass(frozen=True)
class CommandContext:
    client: NewClient
    translation: TranslationContext
    notes: Notes
    proxy: str | None
    # To be called just before the step that changes something. Raises when it is too late.
    commit: Callable[[], None]

    def look_up(self, phone_number: str) -> Party | None:
        """WhatsApp may know the number under another spelling, as in Brazil and Mexico."""
        found = [each for each in self.client.is_on_whatsapp(f"+{phone_number}") if each.IsIn]
        return self.translation.party(id_of(found[0].JID)) if found else None

    def resolve(self, chat_id: str) -> Party | None:
        """The chat as WhatsApp knows it. Only a number never met before costs a look-up."""
        number = addresses.phone_number_of(chat_id)
        if number is None:
            return self.translation.party(chat_id)
        alias = self.translation.other_id(chat_id)
        return Party(chat_id, alias) if alias else self.look_up(number)

    def require(self, chat_id: str) -> Party:
        if chat := self.resolve(chat_id):
            return chat
        raise refused("not_on_whatsapp", "This number is not on WhatsApp.")

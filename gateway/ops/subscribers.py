"""The one place that connects features to the core. They hear of each change in this order."""

from gateway.ai.subscriber import AiSubscriber
from gateway.ai.transcription.subscriber import TranscriptionSubscriber
from gateway.broadcasts.subscriber import BroadcastSubscriber
from gateway.chatwoot.subscriber import ChatwootSubscriber
from gateway.core.subscribers import Subscriber
from gateway.webhooks.subscriber import WebhookSubscriber

SUBSCRIBERS: tuple[Subscriber, ...] = (
    WebhookSubscriber(),
    TranscriptionSubscriber(),
    AiSubscriber(),
    ChatwootSubscriber(),
    BroadcastSubscriber(),
)

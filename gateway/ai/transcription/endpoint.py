"""One call to an OpenAI-compatible `/audio/transcriptions`."""

import msgspec
from aiohttp import FormData
from msgspec import Struct

from gateway.ai import calls
from gateway.ai.credentials import Credentials
from gateway.ai.failures import ModelFailure
from gateway.ai.refusals import AUDIO_RULES, refusal_in
from gateway.ai.transcription.config import Config
from gateway.core.runtime import Runtime

# More than an hour of fast speech. A model that loops can write far more.
_MOST_CHARACTERS = 100_000


class _Body(Struct):
    text: str


async def transcribe(runtime: Runtime, config: Config, mp3: bytes) -> str:
    """Empty when nothing is said. Raises ModelFailure."""
    options, form = config.options, FormData(quote_fields=False)
    form.add_field("model", options.model)
    if options.language:
        takes_list = "gpt-transcribe" in options.model
        form.add_field("languages[]" if takes_list else "language", options.language)
    # Endpoints tell the format by the name.
    form.add_field("file", mp3, filename="audio.mp3", content_type="audio/mpeg")
    answer = await calls.post(
        runtime,
        options.base_url,
        "/audio/transcriptions",
        form,
        Credentials(config.api_key, config.headers),
        options.timeout_seconds,
    )
    if refusal := refusal_in(answer, config.api_key, AUDIO_RULES):
        raise refusal
    try:
        text = msgspec.json.decode(answer.body, type=_Body).text
    except (ValueError, RecursionError):
        # Not quoted: it may hold the customer's words, and an error outlasts their message.
        raise ModelFailure("The endpoint's answer is not a transcript. Check base_url.") from None
    return text.replace("\0", "").strip()[:_MOST_CHARACTERS]
